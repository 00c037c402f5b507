"""Makes a process quick that is the command's own: its imports, its threads and its memory."""

import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_UNUSED_LOCALLY = (
    "IPython",
    "apitools",
    "bson",
    "google.api_core",
    "google.auth",
    "google.cloud",
    "pandas",
    "pymongo",
)
"""Beam works without these, but imports each that it finds, which takes most of its time."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _Absent:
    """Fails their import. None in `sys.modules` would not do: Arrow takes it for the module."""

    def find_spec(self, fullname: str, *_: object) -> None:
        if fullname in _UNUSED_LOCALLY:
            raise ModuleNotFoundError(fullname, name=fullname)


def take_over_process() -> None:
    # The matrices are small, and idle BLAS threads would spin on the cores that ours need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        # By default each large array is given back when it is freed, and paged in again.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 256 << 20)


@contextmanager
def importing_beam(local_only: bool) -> Iterator[None]:
    """With `local_only`, the process can reach no bucket, topic or other runner from here on."""
    if "apache_beam" in sys.modules:
        yield
        return
    if local_only:
        sys.meta_path.insert(0, _Absent())  # pyright: ignore[reportArgumentType]
    # The import makes a million objects that never die. Walking them costs seconds.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
