"""Learn lifts and bids from event files, or live from Pub/Sub."""

import gc
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from ...settings.flags import check_beam_args, declare_settings, settings_from
from ...storage.checkpoint import read_manifest

_WARNED = 3


def declare(parser: ArgumentParser) -> None:
    declare_settings(parser)


def execute(args: Namespace, beam_args: list[str]) -> int:
    with _uncollected():
        check_beam_args(beam_args)
        settings = settings_from(args)

        from ...beam.graph import run
        from ...beam.runners import Runner
        from ...report.terminal import held_back_note, print_outcome
        from ..progress import showing_progress

    if settings.live and Runner.chosen_by(beam_args).local:
        from ...live.job import run_job

        return _WARNED * (run_job(settings) and settings.strict)
    with showing_progress():
        ended = run(settings, beam_args)
    if not ended:
        return 0
    warned = print_outcome(settings.out) if settings.out else False
    if saved := settings.checkpoint and read_manifest(settings.checkpoint):
        warned |= any(saved.warnings.values()) or bool(saved.findings)
        if saved.held_back:
            print(f"\n{held_back_note(saved)}")
    return _WARNED * (warned and settings.strict)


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
