"""Learn lifts and bids from event files, or live from Pub/Sub."""

from argparse import ArgumentParser, Namespace

from ...settings.beam_args import check_beam_flags
from ...settings.declared import DECLARED
from ...settings.flags import declare_settings, settings_from
from ...storage.checkpoint import read_manifest
from ..startup import importing_beam

_WARNED = 3


def declare(parser: ArgumentParser) -> None:
    declare_settings(parser)


def execute(args: Namespace, beam_args: list[str]) -> int:
    if beam_args:
        with importing_beam(local_only=False):
            check_beam_flags(beam_args, [*DECLARED, "config"])
    settings = settings_from(args)
    with importing_beam(local_only=args.owns_process and settings.is_local):
        from ...beam.graph import run
        from ...beam.runners import Runner
        from ...report import write_report
        from ...report.terminal import held_back_note, print_outcome
        from ..progress import showing_progress

    if settings.live and Runner.chosen_by(beam_args).local:
        from ...live.job import run_job

        return _WARNED * (run_job(settings) and settings.strict)
    with showing_progress():
        ended = run(settings, beam_args)
    if not ended:
        return 0
    warned = print_outcome(write_report(settings.out)) if settings.out else False
    if saved := settings.checkpoint and read_manifest(settings.checkpoint):
        warned |= any(saved.warnings.values()) or bool(saved.findings)
        if saved.held_back:
            print(f"\n{held_back_note(saved)}")
    return _WARNED * (warned and settings.strict)
