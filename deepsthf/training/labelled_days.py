"""A user's labelled images, gathered by day, sensor and place (Hoffman et al. 2021)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from deepsthf.core.files import Paths, as_paths
from deepsthf.errors import InputError, warn
from deepsthf.formats.containers import expand
from deepsthf.imagery.open_scene import open_scene
from deepsthf.imagery.reader_protocol import is_simulated
from deepsthf.imagery.sensors import unet_sensor
from deepsthf.leads.unet.detect import unet_input
from deepsthf.pipeline.scene.prepare import load
from deepsthf.simulation.labelled import UNLABELLED, Labelled
from deepsthf.training.common_ground import LabelledImage, by_place
from deepsthf.training.lead_masks import leads_on, open_mask, with_day
from deepsthf.training.references import find_images
from deepsthf.weather.collocate import scene_time


@dataclass(frozen=True)
class _Image:
    path: Path
    scene: xr.Dataset  # not yet read
    sensor: str
    time: np.datetime64 | None

    @property
    def day(self) -> str:
        """The date in UTC. An image without one is a day of its own."""
        return self.path.stem if self.time is None else str(self.time)[:10]

    @property
    def overpass(self) -> str:
        """Images of one minute are parts or copies of one overpass. Midnight is only a date."""
        if self.time is None or self.time == self.time.astype("M8[D]"):
            return str(self.path)
        return f"{self.scene.attrs.get('platform', '')} {str(self.time)[:16]}".strip()


def _open(path: Path, land_mask: bool, sensor: str) -> _Image:
    scene = open_scene(path, land_mask=land_mask, cloud_mask="none")
    stated = scene_time(scene)
    time = with_day(None if stated is None else xr.Variable((), stated), path)
    # A sensor that has no U-Net of its own is still another sensor.
    own = unet_sensor(scene) or str(scene.attrs.get("sensor", "")).lower()
    return _Image(path, scene, own or sensor, None if time is None else time.values.flat[0])


def _masks_of(images: Sequence[_Image], masks: list[Path]) -> dict[Path, Path]:
    """Each image's mask: the one in its position, or in its day's."""
    days = sorted({image.day for image in images})
    if len(masks) in (0, len(images)):
        return {image.path: mask for image, mask in zip(images, masks, strict=False)}
    if len(masks) == len(days) and all(image.time is not None for image in images):
        return {image.path: masks[days.index(image.day)] for image in images}
    raise InputError(
        f"There are {len(images)} images and {len(masks)} masks. Give one mask for each image, in "
        "the same order; or, if every image has a time, one for each day, earliest first."
    )


def _piece(image: _Image, mask: Path | None) -> LabelledImage:
    scene = load(image.scene, image.path)
    if mask is not None:
        leads = leads_on(open_mask(mask), scene, image.path.name)
    elif "lead_mask" in scene:
        own = scene["lead_mask"].values
        leads = np.where(own >= 0, own > 0, UNLABELLED).astype(np.int8)
    else:
        raise InputError(f"{image.path.name} has no lead_mask. Add that variable, or pass masks=.")
    return LabelledImage(image.path.name, image.overpass, scene, unet_input(scene).values, leads)


def _check(images: Sequence[_Image], sensor: str) -> None:
    if not images:
        raise InputError("No thermal image was found. Give images of the 11 micrometre band.")
    if sensor != "modis" and all(image.sensor != sensor for image in images):
        warn(
            f"sensor= has no effect, since the images say that they are of {images[0].sensor}. To "
            "use another U-Net on them, give its file."
        )
    if len(images) > 1 and (undated := [i.path.name for i in images if i.time is None]):
        warn(
            f"{len(undated)} of the images, such as {undated[0]}, have no time, so each counts as "
            "a day of its own and confirms no lead. Add a time, or put the date in the name."
        )


def labelled_days(
    files: list[Path], masks: Paths | None, land_mask: bool, sensor: str
) -> Iterator[Labelled]:
    """One sensor's images of one day and place at a time. `sensor` is of images that name none."""
    # Repeats are kept, since a day's mask may be named once for each of its images.
    given = [path for entry in as_paths(masks) for path in expand(entry)]
    sources = sorted(
        (s for group in find_images(files) for s in group if s.path not in given),
        key=lambda s: files.index(s.path) if s.path in files else -1,
    )
    images = [_open(source.path, land_mask, sensor) for source in sources]
    _check(images, sensor)
    mask_of = _masks_of(images, given)
    groups: dict[tuple[str, str, Path | None], list[_Image]] = defaultdict(list)
    for image in images:
        groups[image.day, image.sensor, image.path if image.time is None else None].append(image)
    for (day, own_sensor, _), group in sorted(groups.items(), key=lambda item: item[0][:2]):
        places = by_place([_piece(image, mask_of.get(image.path)) for image in group])
        for number, (grid, looks) in enumerate(places, 1):
            name = f"{day} {own_sensor}" + (f" {number}" if len(places) > 1 else "")
            simulated = any(is_simulated(image.scene.attrs) for image in group)
            yield Labelled(name, day, own_sensor, looks, grid, simulated)
