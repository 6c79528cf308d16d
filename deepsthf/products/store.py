"""A folder or object store that one writer at a time may change."""

import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from deepsthf.errors import OutputError, first_line, warn
from deepsthf.products.lease import LOCK, STALE, Lease, busy

_REQUESTS_AT_ONCE = 10  # as many connections as S3's client keeps


class Store:
    """Keys and bytes. Every `put` is atomic, and every `move` can be repeated after a crash."""

    def __init__(self, url: str, options: Mapping[str, Any] | None = None) -> None:
        self.url, self.options = url, dict(options or {})
        self._lease: Lease | None = None
        try:
            self.fs, self.root = fsspec.core.url_to_fs(url, **self.options)
        except (ImportError, ValueError) as error:
            raise OutputError(
                f'{url} cannot be used ({first_line(error)}). For S3: pip install "deepsthf[s3]".'
            ) from error
        self.is_local = isinstance(self.fs, LocalFileSystem)
        if self.is_local:
            self.url = self.root  # absolute, as workers may have another working directory

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.options)

    def _path(self, key: str) -> str:
        return f"{self.root.rstrip('/')}/{key}".rstrip("/")

    def get(self, key: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(self._path(key)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, content: bytes) -> None:
        self._stop_if_lost()
        path = self._path(key)
        if not self.is_local:
            self.fs.pipe_file(path, content)
            return
        draft = Path(path).with_name(f".{uuid.uuid4().hex}.partial")
        draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def names(self, folder: str = "") -> list[str]:
        return sorted(path.rsplit("/", 1)[-1] for path in self._listing(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes of each key in a folder."""
        listed = self._listing(folder, detail=True)
        return {f"{folder}/{path.rsplit('/', 1)[-1]}": listed[path]["size"] for path in listed}

    def _listing(self, folder: str, detail: bool = False) -> dict[str, Any]:
        self.fs.invalidate_cache()
        own = self._path(folder)
        try:
            entries = self.fs.ls(own, detail=detail)
        except FileNotFoundError:
            return {}
        found = {entry["name"] if detail else entry: entry for entry in entries}
        # On S3 a folder that was made by hand is a key, and lists itself.
        return {path.rstrip("/"): entry for path, entry in found.items() if path != f"{own}/"}

    def create(self, key: str, content: bytes) -> None:
        """`put`, but FileExistsError if the key is there."""
        self.fs.pipe_file(self._path(key), content, mode="create")

    def move(self, source: str, target: str) -> None:
        self._stop_if_lost()
        if self.is_local:
            Path(self._path(target)).parent.mkdir(exist_ok=True)
            os.replace(self._path(source), self._path(target))
        else:
            self.fs.cp_file(self._path(source), self._path(target))
            self.fs.rm_file(self._path(source))

    def remove(self, key: str) -> None:
        """A key, or a folder with all that is in it. Either may be absent."""
        self._stop_if_lost()
        self.fs.invalidate_cache()
        with suppress(FileNotFoundError):
            self.fs.rm(self._path(key), recursive=True)

    def for_each(self, action: Callable[..., None], arguments: Sequence[tuple[Any, ...]]) -> None:
        """Call `put`, `move` or `remove` with each of the `arguments`, in any order."""
        if self.is_local:
            for each in arguments:
                action(*each)
            return
        pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)  # each request mostly waits for its answer
        try:
            list(pool.map(lambda each: action(*each), arguments))
        finally:
            pool.shutdown(cancel_futures=True)

    def check_lock(self) -> None:
        """Stop a writer whose lock another run has taken since the last heartbeat."""
        if self._lease is not None:
            self._lease.is_held()
        self._stop_if_lost()

    def _stop_if_lost(self) -> None:
        if self._lease is not None and self._lease.is_lost:
            raise OutputError(
                f"This run lost its lock on {self.url}, as happens after a pause of {STALE:.0f} s, "
                "and has stopped. Finished days are kept. Once no other run writes there, run the "
                "same command again."
            )

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn a failure of the disk or the service into one clear error."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, OSError) and type(error).__module__ != "botocore.exceptions":
                raise
            if not self.is_local and is_denied(error):
                raise OutputError(denied(self.url, error)) from error
            raise OutputError(
                f"Cannot write {self.url}: {first_line(error)}. Finished days are kept: check the "
                "free space and the access rights, and run the same command again."
            ) from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the store's lock."""
        with self.reaching(), self._file_lock() if self._has_flock() else self._leased():
            yield

    def _has_flock(self) -> bool:
        if not self.is_local or sys.platform == "win32":
            return self.is_local
        import fcntl

        Path(self.root).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=self.root) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                warn(
                    f"The file system of {self.url} has no flock ({error.strerror}). A note in the "
                    f"cube keeps other runs out instead, and lapses {STALE:.0f} s after a run dies."
                )
                return False
        return True

    @contextmanager
    def _file_lock(self) -> Iterator[None]:
        """The system drops this lock when its holder dies, however that happens."""
        import filelock

        lock = filelock.FileLock(self._path(LOCK), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout as error:
            raise busy(self.url, "another run") from error
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _leased(self) -> Iterator[None]:
        self._lease = Lease(self)
        try:
            with self._lease.held():
                yield
        finally:
            self._lease = None


def is_denied(error: BaseException) -> bool:
    return isinstance(error, PermissionError) or "Credential" in type(error).__name__


def denied(url: str, error: BaseException) -> str:
    return (
        f"Access to {url} was denied ({first_line(error)}). Check the key in the AWS_* variables "
        "or in storage_options, and that it may list, read, write and delete there."
    )
