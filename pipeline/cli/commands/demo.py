"""Bid in a simulated market, and run its logs through the real pipeline. Needs no input."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...settings.notation import printable

if TYPE_CHECKING:
    from ....simulation.markets.truth import Truth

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
    from ...beam.graph import run
    from ...report.campaigns import campaigns_of
    from ...report.folder import read_outcome
    from ...report.terminal import money_lines, table_lines
    from ...simulator.files import local_folder, save_market

    market = make_market("demo", Setup(auction=args.auction, seed=args.seed))
    out = local_folder(args.out)
    days = (market.schedule.round * market.schedule.rounds).days
    print(f"Bidding for {days} simulated days, and learning after each round...", flush=True)
    rounds = (turn.events for turn in play(market, {"bidlift": Bidlift}))
    settings, counts = save_market(market, rounds, local_folder(str(out / "events")), "csv", out)
    sizes = "{bids:,} bids, {wins:,} wins and {conversions:,} conversions".format(**counts)
    print(f"Replaying {sizes} through Beam...\n", flush=True)
    run(settings, [])
    print(*money_lines(campaigns_of(read_outcome(str(out)))), "", sep="\n")
    print(*table_lines([_HEADINGS, *_compared(market.truth, out)]), "", _LEGEND, "", sep="\n")
    print(printable(f"Report: {out / 'report.html'}"))
    print(printable(f"Logs and their config.toml: {out / 'events'}"))


def _compared(truth: "Truth", out: Path) -> Iterator[tuple[str, ...]]:
    from ....messages.wire.codecs import from_line
    from ....messages.wire.rows import BidRow, LiftSummary

    rows = (from_line(BidRow, line) for line in _lines(out / "bid_tables.jsonl"))
    summaries = (from_line(LiftSummary, line) for line in _lines(out / "lifts.jsonl"))
    latest = {row.context: row for row in rows}
    last_touch = {summary.context: summary.last_touch for summary in summaries}
    for context, true_lift, best_bid in zip(
        truth.contexts, truth.lift, truth.best_bid, strict=True
    ):
        row = latest[context]
        yield (
            context,
            f"{true_lift:.2f}",
            f"{row.lift:.2f}",
            f"{row.lift_low:.2f} to {row.lift_high:.2f}",
            f"{last_touch[context]:.2f}",
            f"{best_bid:.2f}",
            f"{row.bid:.2f}",
        )


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines()
