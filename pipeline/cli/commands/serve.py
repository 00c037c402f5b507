"""Serve the bid table over HTTP, to bidders in any language."""

from argparse import ArgumentParser, Namespace
from datetime import timedelta

from ....messages.errors import InputError
from ....models.rules.rules import UNITS_PER_CURRENCY
from ...settings.declared import DECLARED, meaning
from ...settings.notation import parse_duration


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="OUT|TOPIC|SUBSCRIPTION",
        help="A run's `out` folder, local or gs://, its bid topic, or a subscription to that.",
    )
    add("--listen", metavar="HOST:PORT", required=True, help="A bare port is on 127.0.0.1.")
    add("--token_file", metavar="FILE", help=meaning(DECLARED["token_file"]))
    add("--no_token", action="store_true", help=meaning(DECLARED["no_token"]))
    add("--stale_after", metavar="DURATION", help=meaning(DECLARED["stale_after"]))
    add("--price_unit", choices=UNITS_PER_CURRENCY, help="The table's, if no run.json tells it.")
    add("--cache", metavar="FILE", help="Keep the table here, and start from it the next time.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ...serving.access import Access
    from ...serving.server import serving
    from ...signals import stop_on_signal

    access = Access.of(args.listen, args.token_file, args.no_token)
    stale_after = None
    if args.stale_after is not None:
        stale_after = parse_duration("stale_after", args.stale_after)
        if stale_after <= timedelta(0):
            raise InputError(f"stale_after must be above zero, not {args.stale_after}.")
    server = serving(args.source, access, stale_after, args.cache, args.price_unit)
    with stop_on_signal() as stop, server as url:
        print(f"Serving the bid table on {url}", flush=True)
        stop.wait()
