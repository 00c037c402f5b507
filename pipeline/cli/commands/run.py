"""Learn lifts and bids from event files, or live from Pub/Sub."""

import gc
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from ...settings.flags import check_beam_args, declare_settings, settings_from


def declare(parser: ArgumentParser) -> None:
    declare_settings(parser)


def execute(args: Namespace, beam_args: list[str]) -> None:
    with _uncollected():
        check_beam_args(beam_args)
        settings = settings_from(args)

        from ...beam.graph import run
        from ...beam.runners import Runner
        from ...report.terminal import print_outcome
        from ..progress import showing_progress

    if settings.live and Runner.chosen_by(beam_args).local:
        from ...live.job import run_job

        run_job(settings)
        return
    with showing_progress():
        ended = run(settings, beam_args)
    if ended and settings.out:
        print_outcome(settings.out)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Importing Beam makes a million objects that never die. Walking them costs seconds."""
    if "apache_beam" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
