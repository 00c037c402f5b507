"""Replaces a local file in one step, and keeps temporary folders from outliving a killed run."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_DRAFTS, _SCRATCH = ".writing-", "bidlift-scratch-"


def replace_local_file(path: Path, data: bytes, durable: bool = False) -> None:
    """A reader sees the old file or the new one.

    A `durable` one is on the disk, under its name, by the time this returns.
    """
    with naming(path), _held_folder(path.parent, _DRAFTS) as scratch:
        draft = scratch / path.name
        draft.write_bytes(data)
        if durable:
            _sync(draft)
        draft.replace(path)
    if durable:
        _sync(path.parent)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """A write that finds the disk full does not say to which file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    parent = Path(tempfile.gettempdir())
    remove_abandoned(parent, _SCRATCH)
    with _held_folder(parent, _SCRATCH) as folder:
        yield folder


def remove_abandoned(parent: Path, prefix: str = _DRAFTS) -> None:
    """The temporary folders whose process has died, and so has lost its lock."""
    for folder in parent.glob(f"{prefix}*"):
        with suppress(OSError), _opened(folder) as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # An empty one may be about to be locked.
            if any(folder.iterdir()) or time.time() - folder.stat().st_mtime > 1:
                shutil.rmtree(folder)


@contextmanager
def _held_folder(parent: Path, prefix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as name, _opened(name) as held:
        with suppress(OSError):  # Some network disks have no locks.
            fcntl.flock(held, fcntl.LOCK_EX)
        yield Path(name)


@contextmanager
def _opened(path: Path | str) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _sync(path: Path) -> None:
    with _opened(path) as descriptor:
        os.fsync(descriptor)
