"""Letting a Dask worker or a command reuse the memory that a tile has freed.

Dask starts its workers with a setting under which glibc hands every large array back to the system
at once. Each tile then pays to get the same memory again, which doubles its time.
"""

import ctypes
import gc
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": 2**28,  # bytes
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    "MALLOC_ARENA_MAX": 1,  # a thread's own pool is handed back in parts, whatever the thresholds
}
_DASKS_DEFAULT = "65536"
# The number of each setting in malloc.h.
_MALLOPT = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_ARENA_MAX": -8}


@cache
def reuse_freed_memory() -> None:
    """Set the allocator where Dask's default is in force. Any other value is the user's choice."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_DEFAULT:
        unset = SETTINGS.keys() - os.environ.keys()
        _apply({"MALLOC_TRIM_THRESHOLD_", *unset})


def reuse_freed_memory_of_command() -> None:
    """Set the allocator of a command's own process, as far as the user has not."""
    _apply(SETTINGS.keys() - os.environ.keys())


def _apply(names: Iterable[str]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for name in names:
            ctypes.CDLL(None).mallopt(_MALLOPT[name], SETTINGS[name])


@contextmanager
def without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take a quarter of the time to import torch."""
    if not gc.isenabled():  # by the user, or by another thread, which turns it on again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
