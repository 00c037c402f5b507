"""Runs a replay in a folder of its own, and gives what it wrote."""

import os
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

from apache_beam.utils import interactive_utils

from ...messages.errors import InputError
from ..beam.graph import run
from ..report.explanations import listed
from ..settings.declared import FOLDERS, INPUTS
from ..settings.flags import settings_of
from .frames import write_frame
from .result import Result, read_result


def learn(bids: Any, wins: Any, conversions: Any, **settings: Any) -> Result:
    """Does what `bidlift run` does, and leaves no file behind unless given `out` or `checkpoint`.

    Args:
        bids: A file, folder or glob, or a pandas, Polars or Arrow table.
        wins: The same. So may `losses` be, among the settings.
        conversions: The same.
        **settings: As a config file gives them, such as `auction="first_price", round="6h"`.

    Raises:
        InputError: With the command's message, for a mistake in the settings or the input. Under
            `strict`, also for a run that ends with a warning.
    """
    given = {"bids": bids, "wins": wins, "conversions": conversions, **settings}
    with tempfile.TemporaryDirectory(prefix="bidlift-") as scratch:
        frames = {}
        for name in (*INPUTS, *FOLDERS):
            if isinstance(given.get(name), os.PathLike):
                given[name] = os.fspath(given[name])
            elif name in INPUTS and not isinstance(given.get(name), str | None):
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
            # In IPython, Beam would load its interactive runner, which needs an old pandas.
            with patch.object(interactive_utils, "is_in_ipython", lambda: False):
                run(parsed, [], reports=keeps_out)
            result = read_result(parsed.out or out, prefix)
        except InputError as error:
            raise InputError(str(error).replace(prefix, "")) from None
    if parsed.strict and result.warnings:
        raise InputError(f"strict is set, and the run warns of {listed(list(result.warnings))}.")
    return result
