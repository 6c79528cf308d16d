"""The journal of a commit, whose steps only move keys, and can be run again after a crash."""

import json
from typing import Any

from deepsthf.products.cube.settings import ROOT, WORK
from deepsthf.products.store import Store

# The journal's name says how far it has come.
_EVICTING, _PLACING = f"{WORK}/journal-evict", f"{WORK}/journal-place"


def is_unfinished(store: Store) -> bool:
    return any(store.get(key) is not None for key in (_PLACING, _EVICTING))


def commit(store: Store, journal: dict[str, Any]) -> None:
    """Put in the `day` that is staged in the folder `scratch`.

    The journal also has the time axis `before` and `after`, and the `variables` to clear or move.
    """
    store.check_lock()
    store.put(_EVICTING, json.dumps(journal).encode())
    finish(store)


def finish(store: Store) -> None:
    """Carry out the journal's commit, if there is one, from wherever it stopped."""
    placing, evicting = store.get(_PLACING), store.get(_EVICTING)
    if not (placing or evicting):
        return
    journal = json.loads(placing or evicting or b"")
    scratch, slots = journal["scratch"], {day: slot for slot, day in enumerate(journal["after"])}
    if not placing:
        _swap(store, f"{scratch}/hidden", root_first=True)
        _evict(store, journal)
        store.move(_EVICTING, _PLACING)
    moves = []
    for name in store.names(f"{scratch}/days"):
        if not name.startswith("."):
            day, variable, chunk = name.split("~")
            moves.append((f"{scratch}/days/{name}", f"{variable}/{slots[day]}.{chunk}".rstrip(".")))
    store.for_each(store.move, moves)
    _swap(store, f"{scratch}/final", root_first=False)
    for key in (_EVICTING, _PLACING):
        store.remove(key)


def _evict(store: Store, journal: dict[str, Any]) -> None:
    """Move later days' chunks to the staging folder, or drop those of a replaced day."""
    new_day, before = journal["day"], journal["before"]
    if new_day in before:  # the later days keep their places
        cleared = {str(before.index(new_day)): new_day}
    else:
        cleared = {str(slot): day for slot, day in enumerate(before) if day > new_day}
    for variable in journal["variables"] if cleared else []:
        removals, moves = [], []
        for name in store.names(variable):
            slot, _, chunk = name.partition(".")
            if cleared.get(slot) == new_day:
                removals.append((f"{variable}/{name}",))
            elif slot in cleared:
                staged = f"{journal['scratch']}/days/{cleared[slot]}~{variable}~{chunk}"
                moves.append((f"{variable}/{name}", staged))
        store.for_each(store.remove, removals)
        store.for_each(store.move, moves)


def _swap(store: Store, folder: str, root_first: bool) -> None:
    names = [name for name in store.names(folder) if not name.endswith(".partial")]
    # Readers take the attributes from .zattrs, which must say so while days are hidden.
    order = {ROOT: 1, ".zattrs": 2}
    for name in sorted(names, key=lambda name: order.get(name, 0), reverse=root_first):
        store.move(f"{folder}/{name}", name.replace("~", "/"))
