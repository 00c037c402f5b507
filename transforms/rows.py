"""Turns tables, which are arrays, into the rows that are published."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from ..messages.wire.rows import BidRow, LiftSummary
from ..models.base.rules import UNSEEN, Rules
from ..models.base.warnings import names_of
from ..models.bidding.tables import Tables
from ..models.lift.checks import HOLDOUT_CHECKS
from ..models.outcomes.delays import WINDOW_BINS, delay_edges

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def bid_rows(tables: Tables, rules: Rules) -> Iterator[BidRow]:
    for row, heading in enumerate(_headings(tables)):
        auctions, wins, conversions, spend = tables.evidence.totals[row].tolist()
        yield BidRow(
            *heading,
            bid=float(tables.bid[row]),
            bid_choices=tuple(tables.choices[row].tolist()),
            lift=float(tables.lift[row]),
            lift_low=float(tables.lift_low[row]),
            lift_high=float(tables.lift_high[row]),
            probability_positive=float(tables.probability_positive[row]),
            auctions=round(auctions),
            wins=round(wins),
            conversions=round(conversions),
            # Past 12 digits a sum of prices shows only the order in which they were added.
            spend=float(f"{spend:.12g}"),
            status="settled" if tables.settled[row] else "learning",
            warnings=names_of(int(tables.warnings[row])),
            holdout=rules.holdout,
        )


def lift_summaries(tables: Tables, rules: Rules) -> Iterator[LiftSummary]:
    evidence = tables.evidence
    for row, heading in enumerate(_headings(tables)):
        lost_mean, won_mean = tables.means[row].tolist()
        yield LiftSummary(
            *heading,
            lift=float(tables.lift[row]),
            lift_sd=float(tables.lift_sd[row]),
            lift_low=float(tables.lift_low[row]),
            lift_high=float(tables.lift_high[row]),
            probability_positive=float(tables.probability_positive[row]),
            won_mean=won_mean,
            lost_mean=lost_mean,
            last_touch=float(evidence.last_touch[row]) * rules.price_per_value,
            r_hat=float(tables.r_hat[row]),
            effective_samples=float(tables.effective_samples[row]),
            overlap=float(evidence.interference[row]),
            pace=float(evidence.pace[row]),
            holdout_check=HOLDOUT_CHECKS[evidence.holdout_check[row]],
            **(_curves(tables, row, rules) if heading[1] == UNSEEN else {}),
        )


def _headings(tables: Tables) -> Iterator[tuple[str, str, datetime]]:
    times = (_EPOCH + timedelta(milliseconds=ms) for ms in tables.evidence.arrival.tolist())
    return zip(tables.campaign, tables.context, times, strict=True)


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
