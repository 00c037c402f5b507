"""Write the last bid table as plain CSV, or as a Beeswax bid model. Nothing is uploaded."""

import os
import sys
from argparse import ArgumentParser, Namespace

from ....messages.errors import InputError
from ...settings.notation import format_value, printable


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("out", metavar="OUT", help="The `out` folder of a run, local or gs://.")
    add("--format", choices=("beeswax", "csv"), required=True)
    add("--to", metavar="DIR", required=True, help="An earlier export there is replaced.")
    add("--campaign", metavar="NAME", help="Needed where there are several.")
    add("--address", metavar="s3://...", help="The folder that a Beeswax model will be put in.")
    add("--min_bid", metavar="X", type=float, default=0.0, help="The least bid, in price_unit.")
    add("--context_parts", metavar="A,B", help="Names for a context's pieces, if not the run's.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ...export.beeswax import write_beeswax
    from ...export.model import draw_model
    from ...export.sheet import write_csv

    if args.address is not None and args.format != "beeswax":
        raise InputError("--address is for the manifest of --format beeswax. Leave it out.")
    out, to = os.path.expanduser(args.out), os.path.expanduser(args.to)
    if not to or to.startswith("s3://"):
        raise InputError("--to must be a folder here. Nothing is uploaded to S3.")
    model = draw_model(out, args.campaign, args.min_bid, args.context_parts)
    written = (
        write_csv(model, to) if args.format == "csv" else write_beeswax(model, to, args.address)
    )
    for warning in model.warnings + written.warnings:
        print("Warning:", printable(warning), file=sys.stderr)
    print(
        printable(
            f"Wrote {written.rows:,} bids of {model.campaign!r}, as of {format_value(model.time)}, "
            f"to {to}: {', '.join(written.files)}."
        ),
        *written.notes,
        sep="\n",
    )
