"""The daily cube: a plain Zarr store, in which a day appears whole or not at all.

A day's chunks are staged inside the store. A journal then records the commit, which only moves
them and can be run again after a crash. Readers go by the metadata, which is swapped last. While
an earlier day is inserted or replaced, it and the days after it are hidden.
"""

import copy
import json
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from deepsthf.errors import OutputError
from deepsthf.gridding.grids import Grid
from deepsthf.inputs.history import with_history
from deepsthf.products.conventions import (
    BOUNDS,
    HIDDEN,
)
from deepsthf.products.cube.chunks import LOOKS, encode, skeleton, zeros
from deepsthf.products.cube.layers import totals_of
from deepsthf.products.cube.ledger import LEDGER
from deepsthf.products.cube.settings import CREATING, ROOT, WORK
from deepsthf.products.cube.soundness import check_extendable, is_blank, stored_documents
from deepsthf.products.cube.true_days import day_check
from deepsthf.products.lease import LOCK
from deepsthf.products.store import Store
from deepsthf.variables import DAY_CHECK, is_known

PROBE = "probe"  # a key in a run's scratch folder, which each worker must see
_JOURNALS = (f"{WORK}/journal-place", f"{WORK}/journal-evict")


class Cube:
    """Open it while holding the store's lock."""

    def __init__(
        self, store: Store, grid: Grid, images: list[str], settings: Mapping[str, Any]
    ) -> None:
        self.store = store
        self.metadata: dict[str, Any] = {}
        # A killed run's tasks may live on in a cluster, so each run has a folder of its own.
        self.scratch = f"{WORK}/{uuid.uuid4().hex[:12]}"
        self._finish_commit()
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
        days = sorted(self.overpasses)
        return days.index(day) if day in days else None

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
        if all(self.store.get(key) is None for key in _JOURNALS):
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

    def _showing(self, overpasses: Mapping[str, Any], **notes: str) -> dict[str, bytes]:
        metadata = copy.deepcopy(self.metadata)
        metadata[".zattrs"] |= {"overpasses": json.dumps(overpasses, sort_keys=True), **notes}
        for name in self._timed():
            metadata[f"{name}/.zarray"]["shape"][0] = len(overpasses)
        return self._documents(metadata)

    def commit(
        self,
        day: str,
        totals: np.ndarray,
        files: Mapping[str, str],
        skipped: Mapping[str, str],
        ledger: Mapping[str, bytes] | None = None,
    ) -> None:
        """Put a day of these `files` in its place, with its `ledger`. Its images are staged."""
        before = self.overpasses
        after = before | {day: dict(files)}
        self.note_skipped(skipped)
        seconds = np.datetime64(day, "s").astype(np.int64)
        numbers = {"time": seconds, **dict(zip(self.totals, totals, strict=True))}
        if DAY_CHECK in self._timed():
            numbers[DAY_CHECK] = day_check(np.array(day, "M8[D]"))
        for name, value in numbers.items():
            self.store.put(f"{self.staging(day)}{name}~", encode(np.array([value], "<f8")))
        if self.keeps_looks:
            bounds = np.array([seconds, seconds + 86_400], "<f8")
            self.store.put(f"{self.staging(day)}{BOUNDS}~0", encode(bounds))
        staged = set(self.store.names(f"{self.scratch}/days"))
        for name in self.images:
            for key, content in self._absent(name, staged, f"{day}~{name}~"):
                self.store.put(f"{self.scratch}/days/{key}", content)
        # Every byte is written before anything is touched, so a full disk stops the commit here.
        earlier = {other: names for other, names in before.items() if other < day}
        views = {"final": self._showing(after) | dict(ledger or {})}
        if hidden := len(before) - len(earlier):
            note = (
                f"{hidden} of its days, from {day} on, are hidden while that day is put in. They "
                "are safe. If no run is writing the cube, run the same `daily` command again to "
                "get them back."
            )
            views["hidden"] = self._showing(earlier, **{HIDDEN: note})
        for view, documents in views.items():
            for key, content in documents.items():
                self.store.put(f"{self.scratch}/{view}/{key.replace('/', '~')}", content)
        journal = {
            "scratch": self.scratch,
            "day": day,
            "before": sorted(before),
            "after": sorted(after),
            "variables": [*self._timed(), LOOKS],
        }
        self.store.check_lock()
        self.store.put(_JOURNALS[1], json.dumps(journal).encode())
        self._finish_commit()
        self._load()

    def _finish_commit(self) -> None:
        """Carry out the journal's commit, from wherever it stopped."""
        store = self.store
        placing, evicting = (store.get(key) for key in _JOURNALS)
        if not (placing or evicting):
            return
        journal = json.loads(placing or evicting or b"")
        scratch = journal["scratch"]
        if not placing:
            self._swap(f"{scratch}/hidden", root_first=True)
            self._evict(journal)
            store.move(_JOURNALS[1], _JOURNALS[0])
        for name in store.names(f"{scratch}/days"):
            if not name.startswith("."):
                day, variable, chunk = name.split("~")
                store.move(
                    f"{scratch}/days/{name}",
                    f"{variable}/{journal['after'].index(day)}.{chunk}".rstrip("."),
                )
        self._swap(f"{scratch}/final", root_first=False)
        for key in reversed(_JOURNALS):
            store.remove(key)

    def _evict(self, journal: dict[str, Any]) -> None:
        """Move later days' chunks to the staging folder, or drop those of a replaced day."""
        moved = {
            str(slot): day for slot, day in enumerate(journal["before"]) if day >= journal["day"]
        }
        if journal["day"] in journal["before"]:  # the later days keep their places
            moved = {slot: day for slot, day in moved.items() if day == journal["day"]}
        for variable in journal["variables"] if moved else []:
            for name in self.store.names(variable):
                slot, _, chunk = name.partition(".")
                if moved.get(slot) == journal["day"]:
                    self.store.remove(f"{variable}/{name}")
                elif slot in moved:
                    self.store.move(
                        f"{variable}/{name}",
                        f"{journal['scratch']}/days/{moved[slot]}~{variable}~{chunk}",
                    )

    def _swap(self, folder: str, root_first: bool) -> None:
        names = [name for name in self.store.names(folder) if not name.endswith(".partial")]
        # Readers take the attributes from .zattrs, which must say so while days are hidden.
        order = {ROOT: 1, ".zattrs": 2}
        for name in sorted(names, key=lambda name: order.get(name, 0), reverse=root_first):
            self.store.move(f"{folder}/{name}", name.replace("~", "/"))
