"""Turns tables, which are arrays, into the rows that are published."""

from collections.abc import Iterator
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import numpy as np

from ..messages.wire.rows import BidRow, LiftSummary
from ..models.base.warnings import names_of
from ..models.bidding.tables import Tables
from ..models.joins.bid_win import LOST, WON
from ..models.lift.evidence import HOLDOUT_CHECKS
from ..models.outcomes.delays import WINDOW_BINS, delay_edges
from ..models.rules.rules import UNSEEN, Rules

Row = TypeVar("Row", BidRow, LiftSummary)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def bid_rows(tables: Tables, rules: Rules) -> Iterator[BidRow]:
    auctions, wins, conversions, spend = tables.evidence.totals.T
    columns = {
        "bid": tables.bid.tolist(),
        "bid_choices": map(tuple, tables.choices.tolist()),
        **_listed(tables, "lift", "lift_low", "lift_high", "probability_positive"),
        "auctions": map(round, auctions.tolist()),
        "wins": map(round, wins.tolist()),
        "conversions": map(round, conversions.tolist()),
        # Past 12 digits a sum of prices shows only the order in which they were added.
        "spend": (float(f"{one:.12g}") for one in spend.tolist()),
        "status": np.where(tables.settled, "settled", "learning").tolist(),
        "warnings": map(names_of, tables.warnings.tolist()),
        "holdout": tables.evidence.holdout.tolist(),
    }
    return _rows(BidRow, tables, columns)


def lift_summaries(tables: Tables, rules: Rules) -> Iterator[LiftSummary]:
    evidence = tables.evidence
    columns = {
        **_listed(tables, "lift", "lift_sd", "lift_low", "lift_high", "probability_positive"),
        **_listed(tables, "r_hat", "effective_samples", "pace"),
        "won_mean": (evidence.means[:, WON] * rules.price_per_value).tolist(),
        "lost_mean": (evidence.means[:, LOST] * rules.price_per_value).tolist(),
        "last_touch": (evidence.last_touch * rules.price_per_value).tolist(),
        "overlap": evidence.interference.tolist(),
        "holdout_check": map(HOLDOUT_CHECKS.__getitem__, evidence.holdout_check.tolist()),
    }
    for row, one in enumerate(_rows(LiftSummary, tables, columns)):
        yield replace(one, **_curves(tables, row, rules)) if one.context == UNSEEN else one


def _listed(tables: Tables, *names: str) -> dict[str, list[float]]:
    return {name: getattr(tables, name).tolist() for name in names}


def _rows(kind: type[Row], tables: Tables, columns: dict[str, Any]) -> Iterator[Row]:
    """Fields that have no column come last, and keep their defaults."""
    times = (_EPOCH + timedelta(milliseconds=ms) for ms in tables.evidence.arrival.tolist())
    columns = {"campaign": tables.campaign, "context": tables.context, "time": times, **columns}
    return map(kind, *(columns[field.name] for field in fields(kind)[: len(columns)]))


def _curves(tables: Tables, row: int, rules: Rules) -> dict[str, tuple[float, ...]]:
    lost, won = tables.evidence.delay_curves[row]
    bids, shares = tables.evidence.win_curve[row]
    # The bins past the window are shown only once a conversion has been reported that late.
    shown = slice(WINDOW_BINS if min(lost[WINDOW_BINS - 1], won[WINDOW_BINS - 1]) > 0.999 else None)
    curves = {
        "delay_seconds": (delay_edges(rules)[shown] + rules.timeout_ms) / 1000,
        "delay_won": np.minimum(won[shown], 1),
        "delay_lost": np.minimum(lost[shown], 1),
        "win_curve_bids": bids,
        "win_curve_shares": shares,
    }
    return {name: tuple(curve.tolist()) for name, curve in curves.items()}
