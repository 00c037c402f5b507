"""Bid in a simulated market, and run its logs through the real pipeline. Needs no input."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...settings.notation import printable
from ..startup import importing_beam

if TYPE_CHECKING:
    from ....messages.wire.rows import BidRow, LiftSummary
    from ....simulation.markets.truth import Truth
    from ...report.folder import Key

_HEADINGS = ("context", "true lift", "learned", "90% interval", "last touch", "best bid", "our bid")
_LEGEND = """\
Lifts and bids are per thousand impressions. Last touch credits the ad with every purchase that
follows it, so it overrates people who buy anyway: ads do nothing at all for loyal customers."""


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="out/demo", metavar="DIR", help="The output folder. Default: out/demo.")
    add("--auction", choices=("first_price", "second_price"), default="first_price")
    add("--seed", type=int, default=0, metavar="N", help="Another seed plays other auctions.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ....simulation import Setup, make_market
    from ....simulation.methods.learner import Bidlift
    from ....simulation.study.loop import play
    from ...report import write_report
    from ...report.campaigns import campaigns_of
    from ...report.folder import read_summaries
    from ...report.terminal import money_lines, table_lines
    from ...simulator.files import local_folder, save_market

    with importing_beam(local_only=args.owns_process):
        from ...beam.graph import run

    market = make_market("demo", Setup(auction=args.auction, seed=args.seed))
    out = local_folder(args.out)
    days = (market.schedule.round * market.schedule.rounds).days
    print(f"Bidding for {days} simulated days, and learning after each round...", flush=True)
    rounds = (turn.events for turn in play(market, {"bidlift": Bidlift}))
    settings, counts = save_market(market, rounds, local_folder(str(out / "events")), "csv", out)
    sizes = "{bids:,} bids, {wins:,} wins and {conversions:,} conversions".format(**counts)
    print(f"Replaying {sizes} through Beam...\n", flush=True)
    run(settings, [])
    outcome = write_report(str(out))
    compared = _compared(market.truth, outcome.rows, read_summaries(str(out)))
    print(*money_lines(campaigns_of(outcome)), "", sep="\n")
    print(*table_lines([_HEADINGS, *compared]), "", _LEGEND, "", sep="\n")
    print(printable(f"Report: {out / 'report.html'}"))
    print(printable(f"Logs and their config.toml: {out / 'events'}"))


def _compared(
    truth: "Truth", rows: "dict[Key, BidRow]", summaries: "dict[Key, LiftSummary]"
) -> Iterator[tuple[str, ...]]:
    for context, true_lift, best_bid in zip(
        truth.contexts, truth.lift, truth.best_bid, strict=True
    ):
        row, summary = rows["default", context], summaries["default", context]
        yield (
            context,
            f"{true_lift:.2f}",
            f"{row.lift:.2f}",
            f"{row.lift_low:.2f} to {row.lift_high:.2f}",
            f"{summary.last_touch:.2f}",
            f"{best_bid:.2f}",
            f"{row.bid:.2f}",
        )
