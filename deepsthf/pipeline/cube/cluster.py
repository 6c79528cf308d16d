"""Choosing the Dask cluster that a job runs on."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, get_client

from deepsthf.core import allocator
from deepsthf.errors import InputError, first_line

# Nobody watches a cluster without a dashboard, and its monitors take time from the workers.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# As in the command itself: collecting among torch's objects costs a second for each process.
_FEWER_COLLECTIONS = """
import atexit, gc
gc.set_threshold(100_000)
atexit.register(gc.freeze)
"""


@contextmanager
def connect(
    workers: int | None, scheduler: str | None, tasks: int, is_alone: bool
) -> Iterator[Client]:
    """The scheduler's cluster, else local `workers`, else the active Client.

    Else one worker a core, but no more than there are `tasks`: each takes seconds to start.
    A task that `is_alone` needs no other process, and gets a thread of this one.
    """
    if scheduler is not None and workers is not None:
        raise InputError("Both a scheduler and a number of workers were given. Pass one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers is {workers}. Give at least 1.")
    if scheduler is not None:
        try:
            client = Client(scheduler, set_as_default=False, timeout=20)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({first_line(error)}). Start `dask "
                "scheduler`, and check the address."
            ) from error
        with client:
            yield client
    elif workers is None and (active := _active()) is not None:
        yield active
    else:
        with (
            _local(workers or min(CPU_COUNT, tasks), bool(workers) or not is_alone) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def _active() -> Client | None:
    try:
        return get_client()
    except ValueError:
        return None


@contextmanager
def _local(workers: int, in_processes: bool) -> Iterator[LocalCluster]:
    environment = dask.config.get("distributed.nanny.pre-spawn-environ") | allocator.SETTINGS
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ": environment, **_UNWATCHED}),
        ExitStack() as stack,
    ):
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=in_processes,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                preload=[_FEWER_COLLECTIONS] if in_processes else [],
                memory_limit=0,  # tasks hold no results that could be spilled
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes that start meanwhile never get Ctrl-C. This thread gets it afterwards.

    A terminal sends it to the workers too, and each would print a traceback.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
