"""The temporary folder in which a run on this machine keeps its large envelopes."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ...messages.errors import InputError
from ...messages.local_files import scratch_folder


@contextmanager
def spill_folder() -> Iterator[str]:
    with scratch_folder() as scratch:
        os.mkdir(folder := os.path.join(scratch, "spill"))
        try:
            yield folder
        finally:
            # After an error or Ctrl-C, threads may still write. This stops them in one step.
            os.rename(folder, os.path.join(scratch, "ended"))


def stop_if_ended(folder: str | None) -> None:
    """For a long job on a thread, which would otherwise keep the process from ending."""
    if folder and not os.path.isdir(folder):
        raise InterruptedError("the run has ended")


@contextmanager
def new_file(folder: str) -> Iterator[BinaryIO]:
    try:
        with open(os.path.join(folder, uuid.uuid4().hex), "wb") as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot write to the temporary folder {folder}: {error.strerror}. A run needs about "
            "as much room there as its logs take as plain CSV. Set TMPDIR to a larger disk."
        ) from None
