"""Marks a checkpoint as in use, so that nothing changes it under a running job."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager

from ...messages.errors import InputError
from .paths import find, is_remote, join, remove, replace_file

_MARK = "in-use"


@contextmanager
def locked(folder: str | None) -> Iterator[None]:
    """Holds a local folder until this process leaves the block, or dies."""
    if not folder or is_remote(folder):
        yield
        return
    os.makedirs(folder, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another job is using {folder}. Stop it, or wait for it to end."
            ) from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def marked(folder: str | None, outlives: bool) -> Iterator[None]:
    """A remote folder has no locks. A job that `outlives` the block clears its mark as it saves."""
    if not folder or not is_remote(folder):
        yield
        return
    replace_file(join(folder, _MARK), b"A job is using this checkpoint.\n", "text/plain")
    try:
        yield
    finally:
        if not outlives:
            clear_mark(folder)


def is_marked(folder: str) -> bool:
    return bool(find(folder, _MARK))


def clear_mark(folder: str) -> None:
    remove(find(folder, _MARK))
