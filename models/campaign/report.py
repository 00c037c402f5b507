"""What a campaign sends on after a round: its equations to the account, and the rest past it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..bidding.holdout import Testing
from ..bidding.pacing import Allowance
from ..lift.contexts import ContextSums
from ..lift.equations import Equations
from ..lift.evidence import Profile
from ..lift.fitting import MIN_ORDERS
from ..lift.noise import PRIOR_ORDERS
from ..outcomes.delays import AFTER, BEFORE
from ..outcomes.instruments import DISCOUNT, WINNING
from ..returns.response import Markets
from ..returns.statement import Review
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .assessment import Assessment
from .campaign import Campaign

_ROWS_A_PART = 5000
"""With their win curves, so many contexts are 30 MB, where Dataflow allows 80."""


@stored("RoundReport")
@dataclass(frozen=True)
class RoundReport:
    """All that a campaign's contexts need, but for the account's `Effects`."""

    campaign: str
    time_ms: int
    profile: Profile
    """Between stages, a long one goes in `parts`."""
    sums: ContextSums
    headroom: np.ndarray
    centre_sd: float
    spread: float
    """With `centre_sd`, the prior on the contexts' mean lift, and on how far they lie from it."""
    delay_variance: float
    kept: float
    """As `RefundDelays.kept`."""
    holdout_check: str
    """`none`, `too_early`, or else `passed` until the account says otherwise."""
    shows_bias: bool
    """Whether earlier orders or prices could show one."""
    testing: Testing
    allowance: Allowance | None
    has_table: bool = False
    markets: Markets | None = None
    review: Review | None = None
    first_row: int = 0
    """That of this part of the profile."""

    def parts(self) -> Iterator["RoundReport"]:
        for start in range(0, len(self.profile), _ROWS_A_PART):
            profile = self.profile[start : start + _ROWS_A_PART].compacted()
            markets = self.markets and self.markets[start : start + _ROWS_A_PART].compacted()
            yield replace(self, profile=profile, markets=markets, first_row=start)

    @staticmethod
    def joined(parts: list["RoundReport"]) -> "RoundReport":
        profile = Profile.concat([part.profile for part in parts])
        markets = Markets.concat([part.markets for part in parts if part.markets])
        return replace(parts[0], profile=profile, markets=markets)


def report(
    campaign: Campaign, assessment: Assessment, reviewed: bool, rules: Rules, remedies: Remedies
) -> tuple[Equations, RoundReport]:
    fit, profile = assessment.fit, assessment.profile
    rows = fit.rows
    centre, centre_sd, spread = _hyperprior(campaign, assessment, rules)
    named, unnamed = campaign.orders.sum(axis=0)[3:]
    equations = Equations(
        campaign=campaign.name,
        time_ms=campaign.time_ms,
        final=bool(profile.final[0]),
        reviewed=reviewed,
        rows=rows,
        wins=campaign.receipts.by_frequency.clip(0),
        centre=centre,
        centre_sd=centre_sd,
        early_effect=fit.timing.early_effect,
        # With no baseline, the effect is taken to be half of its upper bound.
        reach=float(divide(unnamed, named + unnamed, 1)) / (1 if assessment.has_baseline else 2),
        may_be_biased=remedies.bias and assessment.has_baseline and fit.compares,
    )
    experiments, holdout_check = campaign.experiments, "none"
    is_sound = not any(experiments.faults())
    if is_sound and campaign.instruments.splits_users:
        holdout_check = "passed" if fit.is_tested else "too_early"
    testing = Testing(
        error=rows.unbiased_error(rows.plain_lift()[0]) * rules.price_per_value,
        is_running=is_sound and experiments.is_running(campaign.time_ms),
        has_list=campaign.time_ms <= experiments.listed.end_ms,
        share=experiments.recent_share(),
    )
    shown = rows.orders[WINNING, BEFORE].sum(), rows.orders[DISCOUNT, AFTER]
    return equations, RoundReport(
        campaign=campaign.name,
        time_ms=campaign.time_ms,
        profile=profile,
        sums=fit.contexts,
        headroom=assessment.headroom,
        centre_sd=centre_sd,
        spread=spread,
        delay_variance=fit.timing.relative_variance,
        kept=campaign.refunds.kept,
        holdout_check=holdout_check,
        shows_bias=bool(max(shown) >= MIN_ORDERS and rows.bias.any() and fit.compares),
        testing=testing,
        allowance=campaign.pacer.allowance(campaign.time_ms, rules) if campaign.pacer else None,
    )


def _hyperprior(campaign: Campaign, assessment: Assessment, rules: Rules) -> tuple[float, ...]:
    """The mean lift is first guessed to be the stated one, or else the opening bid.

    Lifts are guessed to vary by as much as their mean. Orders soon outweigh both guesses.
    """
    centre = guess = campaign.guess(rules).lift
    if stated := rules.priors.get(None):
        centre, sd = np.array(stated) / rules.price_per_value
        guess = np.hypot(centre, 3 * sd)
    lift, error = assessment.fit.rows.plain_lift()
    size = np.hypot(lift, error) if np.isfinite(error) else guess
    guessed = PRIOR_ORDERS / (PRIOR_ORDERS + max(campaign.orders[:, 0].sum(), 0))
    # A prior a thousand standard errors wide is flat, and a wider one would cost digits.
    centre_sd = min(max(guess, (1 - guessed) * size) / guessed, 1e3 * error)
    centre = np.clip(centre, lift - 1e3 * error, lift + 1e3 * error)
    return float(centre), float(centre_sd), float(guessed * guess + (1 - guessed) * size)
