"""Take a checkpoint back to an earlier save."""

import os
from argparse import ArgumentParser, Namespace

from ....messages.errors import InputError
from ....messages.wire.codecs import epoch_ms
from ...settings.flags import parse_moment
from ...settings.notation import moment
from ...storage.checkpoint import SPARE, Checkpoint, check_files, commit, read_manifest
from ...storage.in_use import is_marked, locked
from ...storage.paths import find
from ...storage.state_files import Damaged


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("--checkpoint", metavar="DIR", required=True, help="Local or gs://.")
    parser.add_argument(
        "--to", metavar="TIME", help="Take the last save up to this time. Default: the one before."
    )
    parser.add_argument("--list", action="store_true", help="Show the saves, and change nothing.")
    parser.add_argument(
        "--force", action="store_true", help="Go on, though a cancelled job's mark is in gs://."
    )


def execute(args: Namespace, beam_args: list[str]) -> None:
    folder = os.path.expanduser(args.checkpoint)
    newest, _ = _newest(folder)
    if args.list:
        for save in newest.saves():
            counts = ", ".join(f"{own['read']:,} {name}" for name, own in save.ledger.items())
            print(f"{moment(save.time_ms)}  read {counts}{'  (now)' * (save is newest)}")
        return
    if is_marked(folder) and not args.force:
        raise InputError(
            f"A job is using {folder}. Drain it first. If it has ended unsaved, give --force."
        )
    with locked(folder):
        newest, is_spare = _newest(folder)
        chosen = newest if is_spare and not args.to else _choose(newest, args.to)
        check_files(folder, chosen)
        commit(folder, chosen)
    if is_spare and not args.to:
        print(f"Restored the save of {moment(chosen.time_ms)} from {SPARE}.")
        return
    print(
        f"Went back from {moment(newest.time_ms)} to {moment(chosen.time_ms)}. Give the next run "
        "every file that was read since. It will cut the logs in `out` back to match. "
        "Until then bidders keep the table that they have."
    )


def _newest(folder: str) -> tuple[Checkpoint, bool]:
    """Also says whether it had to be read from the spare manifest."""
    try:
        newest, is_spare = read_manifest(folder), False
    except Damaged:
        if not find(folder, SPARE):
            raise InputError(
                f"{folder} has a damaged manifest, and no {SPARE} to roll back by. Restore a copy, "
                "or replay the logs into a new checkpoint and out."
            ) from None
        newest, is_spare = read_manifest(folder, SPARE), True
    if newest is None or not newest.time_ms:
        raise InputError(f"{folder} holds no checkpoint. Give the folder that runs save to.")
    return newest, is_spare


def _choose(newest: Checkpoint, to: str | None) -> Checkpoint:
    saves = newest.saves()
    if to is None:
        fitting = saves[:-1]
    else:
        to_ms = epoch_ms(parse_moment("--to", to, newest.settings["timezone"]))
        fitting = [save for save in saves if save.time_ms <= to_ms]
    if not fitting:
        raise InputError(
            f"There is no save to go back to: the oldest that is kept is of "
            f"{moment(saves[0].time_ms)}. To go further, replay the logs into a new checkpoint "
            "and out."
        )
    return fitting[-1]
