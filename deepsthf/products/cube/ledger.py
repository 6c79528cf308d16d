"""A cube's ledger: what became of each file that was found, and what each overpass was made with.

It is a hidden folder with a JSON file for each day, and one for the files that were left out. So
a commit writes one day's part, and neither opening nor exporting a cube reads any of it.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from deepsthf.errors import OutputError
from deepsthf.products.store import Store

LEDGER = ".deepsthf-ledger"
COUNTS = "ledger"  # the attribute that holds the counts, as JSON
UNKNOWN = "not recorded"
_LEFT_OUT = "left-out"


@dataclass
class FileRecord:
    path: str
    kind: str = ""
    stamp: str = ""  # its size and time of change: while those stay, the file is not read again
    sha256: str = ""

    @property
    def name(self) -> str:
        return PurePath(self.path).name


@dataclass
class Ingredient:
    """The weather or the concentration that went with an overpass."""

    names: list[str]
    values: str = ""  # a fingerprint of the numbers that were used
    files: list[str] = field(default_factory=list)
    stamp: str = ""  # of those files together
    hours_away: float = 0.0  # between a concentration map and the overpass


@dataclass
class OverpassRecord:
    image: FileRecord
    picture: str = ""  # a fingerprint of a raster's or a product's temperatures
    place: list[float] | None = None  # west, south, east, north
    origin: str = ""  # of a product: the files that it was made from
    bbox: str = "none"  # of a product: the box that it was cut to
    lead_power: float | None = None  # of a product: its total, which tells it from a remade one
    companions: list[FileRecord] = field(default_factory=list)
    cloud_mask: str = UNKNOWN
    is_brightness: bool = False  # a brightness temperature stood in for the surface's
    weather: Ingredient | None = None
    concentration: Ingredient | None = None
    twins: dict[str, str] = field(default_factory=dict)  # the stamp of each, by path

    @property
    def is_known(self) -> bool:
        """Of an overpass from before the cube had a ledger, only the file's name is known."""
        return bool(self.image.sha256)

    @property
    def helpers(self) -> list[str]:
        """The paths of all that was used beside the image."""
        ingredients = filter(None, (self.weather, self.concentration))
        files = [path for ingredient in ingredients for path in ingredient.files]
        return [*(companion.path for companion in self.companions), *files]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "OverpassRecord":
        parts: dict[str, Any] = {
            "image": FileRecord(**stored["image"]),
            "companions": [FileRecord(**companion) for companion in stored["companions"]],
        }
        for name in ("weather", "concentration"):
            parts[name] = stored[name] and Ingredient(**stored[name])
        return cls(**stored | parts)


@dataclass(frozen=True)
class LeftOut:
    reason: str
    is_skipped: bool = False  # it is, or may be, an overpass: `skipped_overpasses` lists it
    stamp: str = ""  # if there is one, the file is not tried again until it changes


class Ledger:
    """The ledger of the cube with these attributes. The cube stores its `changes`."""

    def __init__(self, store: Store, attrs: Mapping[Any, Any]) -> None:
        self._stored = {name: store.get(f"{LEDGER}/{name}") for name in store.names(LEDGER)}
        self.days: dict[str, dict[str, OverpassRecord]] = {}
        self.is_new = _LEFT_OUT not in self._stored
        skipped = json.loads(attrs.get("skipped_overpasses", "{}")) if self.is_new else {}
        self.left_out = {name: LeftOut(reason, True) for name, reason in skipped.items()}
        try:
            self.left_out |= {path: LeftOut(**why) for path, why in self._read(_LEFT_OUT).items()}
            for day, names in json.loads(attrs.get("overpasses", "{}")).items():
                known = {k: OverpassRecord.from_json(v) for k, v in self._read(day).items()}
                self.days[day] = {
                    key: known.get(key) or OverpassRecord(FileRecord(name))
                    for key, name in names.items()
                }
        except (ValueError, TypeError, KeyError) as error:
            raise OutputError(
                f"The ledger of {store.url} cannot be read. Copy the cube again with its hidden "
                f"files, or remove its folder {LEDGER} to start a new ledger."
            ) from error

    def _read(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self._stored.get(name) or b"{}"))

    def changes(self, days: Iterable[str]) -> dict[str, bytes]:
        """The keys to store for these days and for the files left out, if they have changed."""
        parts: dict[str, Mapping[str, Any]] = {day: self.days[day] for day in days}
        changed = {}
        for name, records in (parts | {_LEFT_OUT: self.left_out}).items():
            content = json.dumps(records, default=vars, sort_keys=True).encode()
            if content != self._stored.get(name):
                changed[f"{LEDGER}/{name}"] = self._stored[name] = content
        return changed

    def records(self) -> Iterator[OverpassRecord]:
        return (record for day in self.days.values() for record in day.values())

    def skipped(self) -> dict[str, str]:
        """The reason for each skipped file: by its name, or by its path if two share a name."""
        reasons = {path: why.reason for path, why in self.left_out.items() if why.is_skipped}
        names = {path: PurePath(path).name for path in reasons}
        uses = Counter(names.values())
        return {name if uses[name] == 1 else path: reasons[path] for path, name in names.items()}

    def fates(self) -> tuple[set[str], dict[str, str], dict[str, str]]:
        """The paths that were used, each twin's overpass, and each other file's reason."""
        used = {path for record in self.records() for path in (record.image.path, *record.helpers)}
        twins = {p: r.image.path for r in self.records() for p in r.twins if p not in used}
        rest = self.left_out.keys() - used - twins.keys()
        return used, twins, {path: self.left_out[path].reason for path in sorted(rest)}

    def attributes(self) -> dict[str, str | None]:
        """What the cube's attributes say of the ledger. None is for one that it must not have."""
        records, (_, twins, left_out) = list(self.records()), self.fates()
        helpers = {path for record in records for path in record.helpers}
        fates = {
            "used": len(records) + len(helpers),
            "twins": len(twins),
            "left_out": len(left_out),
        }
        unknown = sum(not record.is_known for record in records)
        counts = {"found": sum(fates.values()), **fates, "overpasses": len(records)}
        counts["without_cloud_mask"] = sum(record.cloud_mask == "none" for record in records)
        counts["not_recorded"] = unknown
        if stand_ins := sum(record.is_brightness for record in records):
            counts["brightness_only"] = stand_ins
        return {
            COUNTS: json.dumps(counts),
            "weather_source": _label([record.weather for record in records], unknown),
            "concentration_source": _label([record.concentration for record in records], unknown),
        }


def _label(ingredients: list[Ingredient | None], unknown: int) -> str | None:
    names = sorted({name for found in ingredients if found for name in found.names})
    if not names:
        return None
    label = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
    return f"{label}; {UNKNOWN} for {unknown} earlier overpasses" if unknown else label
