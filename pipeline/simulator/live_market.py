"""`bidlift simulate` against topics: the config for the job, and how its bids are doing."""

import shlex
from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...messages import BidTable, EventPublisher
from ...simulation.markets.market import Market
from ...simulation.markets.truth import Truth
from ..pubsub.topics import topic_of
from ..report.terminal import table_lines
from ..settings.declared import STREAMS, Settings
from ..settings.notation import printable
from .bidder import Played, bid_live
from .files import save_config

_MAX_CONTEXTS = 40
# A market's round may last a second or two, and its events should arrive within it.
_LINGER = timedelta(milliseconds=50)


def write_config(market: Market, topics: Mapping[str, str], folder: Path) -> None:
    """Writes truth.csv, and the config.toml of a job that learns from this market."""
    folders = {name: str(folder.resolve() / name) for name in ("out", "checkpoint")}
    chosen: dict[str, Any] = {**asdict(market.truth.rules), **topics, **folders}
    save_config(market, Settings(**chosen), folder)
    command = f"bidlift run --config {shlex.quote(str(folder / 'config.toml'))}"
    print(printable(f"To learn from this market, run beside it: {command}"), flush=True)


def play_live(market: Market, places: Mapping[str, str]) -> None:
    """Plays the market with a line a round, and ends with the bids beside the best ones."""
    truth = market.truth
    bids = np.full(len(truth.contexts), np.nan)
    topics = [topic_of(places[stream]) for stream in STREAMS]
    with (
        BidTable(places["bid_topic"], opening_holdout=truth.rules.holdout or 0) as table,
        EventPublisher(*topics, linger=_LINGER) as events,
    ):
        for number, played in enumerate(bid_live(market, table, events), 1):
            print(
                f"round {number}/{market.schedule.rounds}: {_progress(played, truth)}", flush=True
            )
            bids = played.bids
    cells = [
        (printable(context), "none" if np.isnan(bid) else f"{bid:.3f}", f"{best:.3f}")
        for context, bid, best in zip(truth.contexts, bids, truth.best_bid, strict=True)
    ]
    print(*table_lines([("context", "bid", "best bid"), *cells[:_MAX_CONTEXTS]]), sep="\n")


def _progress(played: Played, truth: Truth) -> str:
    counts = f"won {played.wins:,} of {played.auctions:,} auctions"
    if np.isnan(played.bids).any():
        return f"{counts}; no bid table yet"
    earned, best = (truth.profit(bids[:, None]).mean() for bids in (played.bids, truth.best_bid))
    if best <= 0 or truth.rules.daily_budget:
        return counts
    return f"{counts}; the table's bids earn {earned / best:.1%} of the best profit"
