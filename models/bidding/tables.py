"""Bid tables: the posterior's summary and the bids, in `price_unit`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.warnings import UNSETTLING, WarningFlag
from ..lift.draws import interval
from ..lift.evidence import BROKEN, SOUND, Evidence
from ..lift.posterior import Chains, update
from ..rules.rules import UNSEEN, Rules
from .policies import choose_bids, typical_price

_MAX_R_HAT, _MIN_EFFECTIVE_SAMPLES = 1.2, 10


@dataclass(frozen=True)
class Tables:
    """A row for each row of `evidence`."""

    evidence: Evidence
    bid: np.ndarray
    choices: np.ndarray
    lift: np.ndarray
    lift_sd: np.ndarray
    lift_low: np.ndarray
    lift_high: np.ndarray
    probability_positive: np.ndarray
    settled: np.ndarray
    warnings: np.ndarray
    """Bits of `WarningFlag`."""
    draws: np.ndarray
    """[row, draw] of the lift, in plain currency before the margin."""
    r_hat: np.ndarray
    effective_samples: np.ndarray

    @property
    def campaign(self) -> tuple[str, ...]:
        return tuple(campaign for campaign, _ in self.evidence.label.rows())

    @property
    def context(self) -> tuple[str, ...]:
        return tuple(context for _, context in self.evidence.label.rows())

    @property
    def pace(self) -> np.ndarray:
        return self.evidence.pace

    def rows_for(self, contexts: Sequence[str]) -> np.ndarray:
        """Of one campaign's tables. A context that has no row gets that of those not seen yet."""
        known = {context: row for row, context in enumerate(self.context)}
        return np.array([known.get(context, known[UNSEEN]) for context in contexts])


def refresh(evidence: Evidence, chains: list[Chains], rules: Rules) -> Tables:
    """Updates the posteriors of one campaign's rows and bids on them, under its own `rules`."""
    posterior = update(evidence, chains, rules.seed)
    bids = _held_in_gaps(np.c_[choose_bids(posterior, evidence, rules)], evidence, chains, rules)
    unit = rules.price_per_value
    lift, low, high = interval(posterior.draws) * unit
    # A row has no blank bound, and past `max_bid` a lift's size changes no second-price bid.
    high = np.where(evidence.has_whole_window, high, np.maximum(high, rules.max_bid))
    mixed = (posterior.r_hat <= _MAX_R_HAT) & (
        posterior.effective_samples >= _MIN_EFFECTIVE_SAMPLES
    )
    warnings = evidence.warnings | ~mixed * WarningFlag.POOR_MIXING.value
    narrow = (high - low) / 2 <= rules.precision * np.maximum(np.abs(lift), typical_price(evidence))
    settled = narrow & (warnings & UNSETTLING == 0) & (evidence.followed.min(axis=1) > 0)
    return Tables(
        evidence=evidence,
        bid=bids[:, 0],
        choices=bids[:, 1:],
        lift=lift,
        lift_sd=posterior.draws.std(axis=1) * unit,
        lift_low=low,
        lift_high=high,
        probability_positive=(posterior.draws > 0).mean(axis=1),
        settled=settled,
        warnings=warnings,
        draws=posterior.draws,
        r_hat=posterior.r_hat,
        effective_samples=posterior.effective_samples,
    )


def _held_in_gaps(
    bids: np.ndarray, evidence: Evidence, chains: list[Chains], rules: Rules
) -> np.ndarray:
    """In a gap, a context keeps the bids that it had when the gap began. Only pacing moves them."""
    for row, (own, pace) in enumerate(zip(chains, evidence.pace.tolist(), strict=True)):
        if evidence.feeds[row] == BROKEN and len(own.held):
            bids[row] = np.minimum(own.held * pace, rules.max_bid)
        elif (evidence.feeds[row] == SOUND or not len(own.held)) and evidence.final[row] and pace:
            own.held = bids[row] / pace
    return bids
