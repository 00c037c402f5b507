"""Replaces a local file in one step."""

import os
import tempfile
from pathlib import Path


def replace_local_file(path: Path, data: bytes, durable: bool = False) -> None:
    """A reader sees the old file or the new one.

    A `durable` one is on the disk, under its name, by the time this returns.
    """
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(data)
        if durable:
            _sync(draft)
        draft.replace(path)
    if durable:
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
