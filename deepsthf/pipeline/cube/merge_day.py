"""One chunk of a day, from the pieces of its overpasses and from what the cube already holds.

Overpasses are averaged on subcells of 2 km or less, and each subcell notes which of 64 points
in it were seen. So ground that two overpasses saw counts once, and ground that either saw counts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from deepsthf.core.images import Box
from deepsthf.errors import OutputError
from deepsthf.gridding.accumulate import AREA
from deepsthf.gridding.grids import Grid
from deepsthf.gridding.slivers import FINE, is_whole, merge_slivers
from deepsthf.pipeline.cube.for_filling import GROUND, IN_PACK
from deepsthf.pipeline.cube.grid_overpass import FLUX
from deepsthf.pipeline.cube.pieces import OverpassPiece
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.products.cube.chunks import (
    LOOKS,
    POINTS,
    WEIGHT,
    chunk_shape,
    decode,
    empty,
    encode,
    pack,
    unpack,
)
from deepsthf.products.cube.layers import cube_terms, totals_of
from deepsthf.variables import CONFIRMATIONS, names_where, record, sensor_prefixes
from deepsthf.variables.means import means

Day = dict[str, np.ndarray]


@dataclass
class _Looks:
    """Sums over the overpasses, for each subcell of a tile."""

    cover: np.ndarray  # a bit for each point that any of them saw
    points: np.ndarray  # how many each saw
    area: np.ndarray
    weight: np.ndarray
    sums: dict[str, np.ndarray]  # weight x each term of the means

    def add(self, piece: OverpassPiece, grid: Grid, is_weighted: bool) -> np.ndarray:
        """Count one more overpass. Returns the area that it gives each subcell."""
        cells, layers = np.flatnonzero(piece.is_listed), piece.sums
        cover, area = piece.image_of(piece.cover), piece.image_of(layers[AREA])
        self.cover |= cover
        self.points += np.bitwise_count(cover)
        self.area += area
        if grid.cell <= FINE:
            merge_slivers(layers.values(), area, is_whole(area, cover, grid), cells)
        weight = layers[WEIGHT if is_weighted else AREA]  # format 1 weights by area alone
        self.weight.reshape(-1)[cells] += weight
        for_each_m2 = np.zeros(cells.size)
        np.divide(weight, layers[AREA], out=for_each_m2, where=layers[AREA] > 0, dtype=float)
        for name in layers.keys() - {AREA, WEIGHT}:
            self.sums[name].reshape(-1)[cells] += layers[name] * for_each_m2
        return piece.image_of(layers[AREA])

    def seen_area(self) -> np.ndarray:
        """The areas' sum, less the share of it that was seen before."""
        once = np.bitwise_count(self.cover)
        share = np.divide(once, self.points, out=np.ones_like(self.area), where=self.points > 0)
        return self.area * share


def merge_chunk(
    chunk: str, keys: Sequence[str], slot: int | None, staging: str, plan: Plan
) -> tuple[np.ndarray, dict[str, int]]:
    """Stage the chunk of a day that is now at `slot`.

    Returns its share of the day's totals, and the size of each key that was staged.
    """
    sizes = {}

    def stage(name: str, content: bytes) -> None:
        plan.store.put(staging + name, content)
        sizes[staging + name] = len(content)

    day = {name: _stored(name, chunk, slot, plan) for name in plan.images}
    for tile, cells, _ in plan.tiles(chunk):
        before = None if slot is None else plan.store.get(f"{LOOKS}/{slot}.{tile}")
        part = {name: image[cells] for name, image in day.items()}
        new = {key: key.split("~")[-2] for key in keys if key.endswith(f"~{tile}")}
        if fluxes := [key for key, kind in new.items() if kind == FLUX]:
            before = _add_fluxes(part, fluxes, before, plan)
        if before is not None:
            stage(f"{LOOKS}~{tile}", before)
        for key in (key for key, kind in new.items() if kind != FLUX):
            piece = _piece(key, _shape(cells), plan).images()
            if new[key] == GROUND:
                _add_ground(part, piece)
            else:
                _add_scores(part, new[key], piece)
    for name in names_where(lambda entry: entry.parts, day):
        day[name] = np.sum([day[part] for part in record(name).parts], axis=0)
    for prefix in sensor_prefixes(day):
        if f"{prefix}confirmed_lead" in day:  # a cube of format 2 has only the pooled one
            day[f"{prefix}confirmed_lead"][:] = day[f"{prefix}detection_count"] >= CONFIRMATIONS
    for name, image in day.items():
        stage(f"{name}~{chunk}", encode(image))
    return _totals(day), sizes


def _totals(day: Day) -> np.ndarray:
    seen, layers = day[AREA] > 0, totals_of(day).values()
    area = day[AREA][seen].astype(np.float64)
    amounts = cube_terms(day, [name for name in layers if name != AREA])
    # Not by `@`, which would wake the threads of the matrix library.
    return np.array([(area * (1 if n == AREA else amounts[n][seen])).sum() for n in layers])


def _shape(box: Box) -> tuple[int, int]:
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def _stored(name: str, chunk: str, slot: int | None, plan: Plan) -> np.ndarray:
    shape = chunk_shape(plan.grid)
    content = None if slot is None else plan.store.get(f"{name}/{slot}.{chunk}")
    if content is None:
        return empty(name, shape)
    with _undamaged(f"{name}/{slot}.{chunk}", plan):
        return decode(content, record(name).stored.opened).reshape(shape).copy()


@contextmanager
def _undamaged(what: str, plan: Plan) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise OutputError(
            f"{what} in {plan.store.url} is cut short or of another cube, so nothing is added to "
            "its day. Copy the cube again, or start a new one."
        ) from error


def _piece(key: str, shape: tuple[int, int], plan: Plan) -> OverpassPiece:
    content = plan.store.get(key)
    if content is None:
        raise OSError(
            f"a worker's result {key} is not there; every worker must reach the same store"
        )
    with _undamaged(f"A worker's result {key}", plan):
        return OverpassPiece.from_bytes(content, shape)


def _add_ground(day: Day, piece: Day) -> None:
    for name, area in (("swept_area", piece[AREA]), (IN_PACK, piece[IN_PACK])):
        np.fmax(day[name], area, out=day[name], where=piece[AREA] > 0)


def _add_scores(day: Day, sensor: str, piece: Day) -> None:
    seen, highest = piece[AREA] > 0, day["max_lead_score"]
    np.fmax(highest, piece["lead_score"], out=highest, where=seen)
    for name, count in (("overpass_count", seen), ("detection_count", piece["lead_mask"] > 0)):
        day[name] += count
        if f"{sensor}_{name}" in day:
            day[f"{sensor}_{name}"] += count


def _looks_so_far(day: Day, before: bytes | None, shape: tuple[int, int], plan: Plan) -> _Looks:
    if before is None and plan.keeps_looks and day["clear_looks"].any():
        raise OutputError(
            f"{plan.store.url} has lost its hidden folder {LOOKS}, so no overpass can be added to "
            "a day that is there. Copy the cube again with its hidden files."
        )
    cover = np.zeros(shape, np.uint64)
    stored: Day = {}
    if before is not None:
        with _undamaged(LOOKS, plan):
            cover, stored = unpack(before, shape, plan.means)
    sums = defaultdict(lambda: np.zeros(shape), {k: v.astype(float) for k, v in stored.items()})
    points, area, weight = (sums.pop(name, np.zeros(shape)) for name in (POINTS, AREA, WEIGHT))
    if plan.parts == 1 and day["clear_looks"].any():
        # The subcells are the cells, and the cube's own layers hold the rest.
        weight = np.nan_to_num(day.get(WEIGHT, day["look_area"])).astype(np.float64)
        for name, term in cube_terms(day, plan.means).items():
            sums[name] = np.where(weight > 0, term * weight, 0)
    return _Looks(cover, points, area, weight, sums)


def _add_fluxes(day: Day, keys: list[str], before: bytes | None, plan: Plan) -> bytes | None:
    """Update a tile of the day in place. Returns its new record of looks."""
    rows, columns = day["seen_area"].shape
    shape = rows * plan.parts, columns * plan.parts
    looks = _looks_so_far(day, before, shape, plan)

    def by_cell(image: np.ndarray) -> np.ndarray:
        blocks = image.reshape(rows, plan.parts, columns, plan.parts)
        return image if plan.parts == 1 else blocks.sum((1, 3))

    look_area, largest = np.fmax(day["look_area"], 0), np.fmax(day["seen_area"], 0)
    for key in keys:
        area = looks.add(_piece(key, shape, plan), plan.grid, WEIGHT in day)
        look_area += by_cell(area)
        largest = np.maximum(largest, by_cell(area))
        day["clear_looks"] += by_cell(area) > 0

    has_value = looks.weight > 0
    seen_area = looks.seen_area() if plan.keeps_looks else largest
    if plan.keeps_looks and plan.grid.cell <= FINE:
        # A subcell that each overpass gave away as a sliver has no value. Its area must go too.
        whole = has_value & is_whole(seen_area, looks.cover, plan.grid)
        merge_slivers([seen_area], np.where(has_value & ~whole, 0, seen_area), whole)
    seen_area = np.where(has_value, seen_area, 0)
    each = np.divide(seen_area, looks.weight, out=np.zeros(shape), where=has_value)
    is_seen = by_cell(seen_area) > 0
    total = by_cell(seen_area)[is_seen]
    sums = {name: by_cell(summed * each)[is_seen] for name, summed in looks.sums.items()}
    areas = {AREA: total, "look_area": look_area[is_seen], WEIGHT: by_cell(looks.weight)[is_seen]}
    for name, values in (means(sums, total, sums) | areas).items():
        if name in day:
            day[name][:] = np.nan
            day[name][is_seen] = values
    kept = {POINTS: looks.points, AREA: looks.area}
    kept |= {WEIGHT: looks.weight, **looks.sums} if plan.parts > 1 else {}
    return pack(looks.cover, kept, named=plan.names_looks) if plan.keeps_looks else None
