"""Runs a replay in a folder of its own, and gives what it wrote."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from apache_beam.utils import interactive_utils

from ...messages.errors import InputError
from ...messages.local_files import scratch_folder
from ..beam.graph import run
from ..report import write_report
from ..report.explanations import listed
from ..report.terminal import held_back_note
from ..settings.declared import FOLDERS, SOURCES, STREAMS
from ..settings.flags import settings_of
from ..storage.checkpoint import read_manifest
from .frames import write_frame
from .result import Result, read_result

_LOG = logging.getLogger(__name__)


def learn(bids: Any, wins: Any, conversions: Any, **settings: Any) -> Result:
    """Does what `bidlift run` does, and leaves no file behind unless given `out` or `checkpoint`.

    Args:
        bids: A file, folder or glob, or a pandas, Polars or Arrow table.
        wins: The same. So may `losses` and `assignments` be, among the settings.
        conversions: The same.
        **settings: As a config file gives them, such as `auction="first_price", round="6h"`.

    Raises:
        InputError: With the command's message, for a mistake in the settings or the input. Under
            `strict`, also for a run that ends with a warning.
    """
    given = {"bids": bids, "wins": wins, "conversions": conversions, **settings}
    inputs = [name for name in SOURCES if name in STREAMS or given.get(name) is not None]
    with scratch_folder() as scratch:
        frames = {}
        for name in (*SOURCES, *FOLDERS):
            if isinstance(given.get(name), os.PathLike):
                given[name] = os.fspath(given[name])
            elif name in inputs and not isinstance(given[name], str):
                frames[name], given[name] = given[name], os.path.join(scratch, name)
        keeps_out = bool(given.get("out"))
        out = given["out"] if keeps_out else os.path.join(scratch, "out")
        # A table goes by its stream's name, in messages and in dead letters.
        prefix = os.path.join(scratch, "")
        try:
            parsed = settings_of(given | {"out": out})
            if parsed.live:
                raise InputError("learn reads files and tables. For Pub/Sub, use `bidlift run`.")
            for name, frame in frames.items():
                write_frame(frame, Path(scratch, name))
            with _beam_kept_quiet():
                run(parsed, [])
            if keeps_out:
                write_report(out)
            result = read_result(parsed.out or out, prefix)
        except InputError as error:
            raise InputError(str(error).replace(prefix, "")) from None
    saved = read_manifest(parsed.checkpoint) if parsed.checkpoint else None
    if saved and saved.held_back:
        _LOG.warning(held_back_note(saved))
    if parsed.strict and result.warnings:
        raise InputError(f"strict is set, and the run warns of {listed(list(result.warnings))}.")
    return result


@contextmanager
def _beam_kept_quiet() -> Iterator[None]:
    """It logs each exception with its traceback, before it raises it.

    In IPython it would also load its interactive runner, which needs an old pandas.
    """
    with (
        patch.object(interactive_utils, "is_in_ipython", lambda: False),
        patch.object(logging.getLogger("apache_beam"), "propagate", False),
        patch.object(logging.getLogger("apache_beam"), "handlers", [logging.NullHandler()]),
    ):
        yield
