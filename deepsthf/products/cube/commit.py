"""The daily cube: a plain Zarr store, in which a day appears whole or not at all.

A day's chunks are staged inside the store. A journal then records the commit, which only moves
them and can be run again after a crash. Readers go by the metadata, which is swapped last. While
an earlier day is inserted or replaced, it and the days after it are hidden.
"""

import copy
import json
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from deepsthf.errors import OutputError
from deepsthf.gridding.grids import Grid
from deepsthf.inputs.history import with_history
from deepsthf.products.conventions import (
    BOUNDS,
    HIDDEN,
)
from deepsthf.products.cube import journal
from deepsthf.products.cube.chunks import LOOKS, encode, skeleton, zeros
from deepsthf.products.cube.layers import totals_of
from deepsthf.products.cube.ledger import LEDGER
from deepsthf.products.cube.room import EMPTY_DAYS, FEW_DAYS, stored_days, with_room
from deepsthf.products.cube.settings import CREATING, ROOT, WORK
from deepsthf.products.cube.soundness import check_extendable, is_blank, stored_documents
from deepsthf.products.cube.true_days import day_check
from deepsthf.products.lease import LOCK
from deepsthf.products.store import Store
from deepsthf.variables import DAY_CHECK, is_known

PROBE = "probe"  # a key in a run's scratch folder, which each worker must see


class Cube:
    """Open it while holding the store's lock."""

    def __init__(
        self, store: Store, grid: Grid, images: list[str], settings: Mapping[str, Any]
    ) -> None:
        self.store = store
        self.metadata: dict[str, Any] = {}
        # A killed run's tasks may live on in a cluster, so each run has a folder of its own.
        self.scratch = f"{WORK}/{uuid.uuid4().hex[:12]}"
        journal.finish(store)
        self.is_new = store.get(ROOT) is None or is_blank(store, settings)
        if self.is_new:
            lists = {"overpasses": "{}", "skipped_overpasses": "{}"}
            self._create(
                skeleton(grid, images, {**settings, **lists, "history": with_history({}, "daily")})
            )
        self._load()
        if not self.is_new:
            check_extendable(store, self.metadata, grid, images, settings)
            # Another program may have changed the documents without consolidating them.
            if (documents := stored_documents(store)) != self.metadata:
                check_extendable(store, documents, grid, images, settings)
                self.metadata = documents
        self.images = [name for name in self._arrays(3) if name in images]
        self.totals = list(totals_of(self.images))
        self.keeps_looks = f"{BOUNDS}/.zarray" in self.metadata  # both came with format 2
        self.tidy()
        self._fill_earlier_days()

    def _arrays(self, dimensions: int) -> list[str]:
        arrays = {key: value for key, value in self.metadata.items() if key.endswith("/.zarray")}
        return [key.split("/")[0] for key, a in arrays.items() if len(a["shape"]) == dimensions]

    @property
    def version(self) -> int:
        return int(self.metadata[".zattrs"]["format_version"])

    def _absent(self, name: str, present: set[str], prefix: str) -> Iterator[tuple[str, bytes]]:
        """The chunks of one day of an integer layer that are not there, and their zeros.

        Zarr 2 leaves an absent chunk undefined unless there is a fill value, and xarray would turn
        a fill value of 0 into NaN. So these layers have every chunk.
        """
        array = self.metadata[f"{name}/.zarray"]
        if array["fill_value"] is not None:
            return
        nothing = zeros(tuple(array["chunks"]), array["dtype"])
        counts = [-(-n // chunk) for n, chunk in zip(array["shape"], array["chunks"], strict=True)]
        for row, column in np.ndindex(*counts[1:]):
            if (key := f"{prefix}{row}.{column}") not in present:
                yield key, nothing

    def _fill_earlier_days(self) -> None:
        """The first release stored only the chunks that had been seen."""
        for name in self.images if self.version == 1 else []:
            present = set(self.store.names(name))
            for slot in range(len(self.overpasses)):
                for key, content in self._absent(name, present, f"{slot}."):
                    self.store.put(f"{name}/{key}", content)

    def _create(self, keys: dict[str, bytes]) -> None:
        self.store.put(CREATING, b"")
        for name in (ROOT, *(set(self.store.names()) - {LOCK, WORK})):  # of a cube without days
            if name in (ROOT, LEDGER) or is_known(name) or f"{name}/.zarray" in keys:
                self.store.remove(name)
        for key in sorted(keys, key=lambda key: key == ROOT):
            self.store.put(key, keys[key])

    def _load(self) -> None:
        self.metadata = json.loads(self.store.get(ROOT) or b"")["metadata"]

    @property
    def attrs(self) -> dict[str, Any]:
        return self.metadata[".zattrs"]  # type: ignore[no-any-return]

    @property
    def overpasses(self) -> dict[str, dict[str, str]]:
        """For each day, the file of each overpass that is in it."""
        return dict(json.loads(self.metadata[".zattrs"]["overpasses"]))

    def slot(self, day: str) -> int | None:
        """The place on the time axis of a day that has an overpass."""
        return stored_days(self.attrs).index(day) if day in self.overpasses else None

    def chunks(self, slot: int) -> set[str]:
        """The "row.column" of each chunk that a day has."""
        layers = ("seen_area", "max_lead_score", "swept_area")  # two reach where there is no flux
        names = (name.partition(".") for layer in layers for name in self.store.names(layer))
        return {chunk for first, _, chunk in names if first == str(slot)}

    def staging(self, day: str) -> str:
        """What a staged chunk's key starts with. It goes on "variable~row.column"."""
        return f"{self.scratch}/days/{day}~"

    def put_probe(self) -> None:
        self.store.put(f"{self.scratch}/{PROBE}", b"")

    def check_staged(self, sizes: Mapping[str, int]) -> None:
        """Refuse to go on unless each key that the workers wrote is here, with all its bytes."""
        found = self.store.sizes(f"{self.scratch}/days")
        if lost := [key for key, size in sizes.items() if found.get(key) != size]:
            raise OutputError(
                f"{len(lost)} of the chunks that workers wrote did not arrive whole in "
                f"{self.store.url}, so their day is not added. Check that every worker reaches "
                "the same store, and run the same command again."
            )

    def tidy(self) -> None:
        """Clear the scratch space, unless an unfinished commit still needs it."""
        self.store.check_lock()
        if not journal.is_unfinished(self.store):
            self.store.remove(WORK)

    def note(self, **attrs: str | None) -> None:
        """Attributes that the next commit stores. None removes one."""
        self.attrs.update(attrs)
        for key in (key for key, value in attrs.items() if value is None):
            del self.attrs[key]

    def note_skipped(self, skipped: Mapping[str, str]) -> None:
        self.note(skipped_overpasses=json.dumps(skipped, sort_keys=True))

    def store_notes(self, ledger: Mapping[str, bytes], with_attrs: bool) -> None:
        """Store keys of the ledger, and the attributes, when no day changes."""
        self.store.check_lock()
        documents = self._documents(self.metadata)
        attributes = {key: documents[key] for key in (".zattrs", ROOT) if with_attrs}
        for key, content in {**ledger, **attributes}.items():
            self.store.put(key, content)

    def _documents(self, metadata: dict[str, Any]) -> dict[str, bytes]:
        changing = [".zattrs", *(f"{name}/.zarray" for name in self._timed())]
        documents = {key: metadata[key] for key in changing} | {
            ROOT: {"metadata": metadata, "zarr_consolidated_format": 1}
        }
        return {key: json.dumps(value).encode() for key, value in documents.items()}

    def _timed(self) -> list[str]:
        newer = [name for name in (BOUNDS, DAY_CHECK) if f"{name}/.zarray" in self.metadata]
        return ["time", *newer, *self.totals, *self.images]

    def _showing(
        self, axis: list[str], overpasses: Mapping[str, Any], **notes: str
    ) -> dict[str, bytes]:
        """The documents of a cube that has the days of `axis`, with these of its overpasses."""
        metadata = copy.deepcopy(self.metadata)
        shown = {day: overpasses[day] for day in axis if day in overpasses}
        attrs = metadata[".zattrs"]
        attrs |= {"overpasses": json.dumps(shown, sort_keys=True), **notes}
        attrs.pop(EMPTY_DAYS, None)
        if empty := [day for day in axis if day not in shown]:
            attrs[EMPTY_DAYS] = json.dumps(empty)
        for name in self._timed():
            metadata[f"{name}/.zarray"]["shape"][0] = len(axis)
        return self._documents(metadata)

    def _axis_with(self, day: str, planned: Collection[str]) -> list[str]:
        """The time axis once `day` is in. Earlier formats have no empty days."""
        axis = stored_days(self.attrs)
        is_cheap_to_move = self.store.is_local and len({*axis, *planned}) < FEW_DAYS
        if self.version < 3 or is_cheap_to_move:
            return sorted({*axis, day})
        return with_room(axis, day, planned)

    def _stage_the_rest(self, day: str, totals: Sequence[float] | np.ndarray) -> None:
        """Stage a day's numbers, and zeros for the chunks of its counts that no overpass saw."""
        seconds = np.datetime64(day, "s").astype(np.int64)
        numbers = {"time": seconds, **dict(zip(self.totals, totals, strict=True))}
        if DAY_CHECK in self._timed():
            numbers[DAY_CHECK] = day_check(np.array(day, "M8[D]"))
        keys = {f"{day}~{name}~": encode(np.array([x], "<f8")) for name, x in numbers.items()}
        if self.keeps_looks:
            keys[f"{day}~{BOUNDS}~0"] = encode(np.array([seconds, seconds + 86_400], "<f8"))
        staged = set(self.store.names(f"{self.scratch}/days"))
        for name in self.images:
            keys.update(self._absent(name, staged, f"{day}~{name}~"))
        puts = [(f"{self.scratch}/days/{key}", content) for key, content in keys.items()]
        self.store.for_each(self.store.put, puts)

    def commit(
        self,
        day: str,
        totals: np.ndarray,
        files: Mapping[str, str],
        skipped: Mapping[str, str],
        ledger: Mapping[str, bytes] | None = None,
        planned: Collection[str] = (),
    ) -> None:
        """Put a day of these `files` in its place, with its `ledger`. Its images are staged.

        `planned` are all the days that the run means to put in.
        """
        overpasses = self.overpasses | {day: dict(files)}
        before, after = stored_days(self.attrs), self._axis_with(day, planned)
        self.note_skipped(skipped)
        # Every byte is written before anything is touched, so a full disk stops the commit here.
        self._stage_the_rest(day, totals)
        for room in sorted(set(after) - {day, *before}):
            self._stage_the_rest(room, [np.nan] * len(self.totals))
        views = {"final": self._showing(after, overpasses) | dict(ledger or {})}
        if before and before[-1] >= day:
            hidden = sum(other >= day for other in self.overpasses)
            note = (
                f"{hidden} of its days, from {day} on, are hidden while that day is put in. They "
                "are safe. If no run is writing the cube, run the same `daily` command again to "
                "get them back."
            )
            earlier = [other for other in before if other < day]
            views["hidden"] = self._showing(earlier, overpasses, **{HIDDEN: note})
        puts = [
            (f"{self.scratch}/{view}/{key.replace('/', '~')}", content)
            for view, documents in views.items()
            for key, content in documents.items()
        ]
        self.store.for_each(self.store.put, puts)
        # An empty day has only keys that the new one overwrites.
        is_empty = day in before and day not in self.overpasses
        steps = {"scratch": self.scratch, "day": day, "before": before, "after": after}
        journal.commit(
            self.store, steps | {"variables": [] if is_empty else [*self._timed(), LOOKS]}
        )
        self._load()
