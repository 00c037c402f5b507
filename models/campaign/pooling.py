"""The stage after the account: it pools a campaign's contexts under its effects, and paces it."""

from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.inbox import Inbox
from ..base.packing import stored
from ..base.warnings import WarningFlag
from ..bidding.holdout import hold_of, share_to_hold_out
from ..bidding.pacing import Plan
from ..bidding.policies import typical_price
from ..lift.contexts import ratios_of, shifts_of
from ..lift.draws import DRAWS, normals, rng_for
from ..lift.evidence import HOLDOUT_CHECKS, Evidence
from ..lift.posterior import Chains, update
from ..lift.regression import features_of, regress, to_zero_mean
from ..returns.response import Markets
from ..returns.statement import Review
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .account import Effects
from .report import RoundReport
from .review import with_effects

_SURE = 0.95
"""The posterior probability at which a bias raises a warning."""


@stored("ContextPools")
@dataclass
class ContextPools:
    """The campaigns of one shard."""

    plans: list[Plan] = field(default_factory=list)

    def step(
        self, inbox: Inbox, rules: Rules, remedies: Remedies
    ) -> Iterator[Evidence | Markets | Review]:
        """Finishes each round that has both its report and its effects. The others wait."""
        effects = {(one.campaign, one.time_ms): one for one in inbox.take_all(Effects)}
        plans = {plan.campaign: plan for plan in self.plans}
        for report in _whole_reports(inbox):
            if (own := effects.pop((report.campaign, report.time_ms), None)) is None:
                inbox.records.append(report)
                continue
            own_rules = rules.for_campaign(report.campaign)
            evidence = _evidence(report, own, own_rules, remedies)
            if report.allowance:
                plan = plans.setdefault(report.campaign, Plan(report.campaign))
                plan = plan if evidence.final[0] else deepcopy(plan)
                evidence = _paced(evidence, report, plan, own_rules)
            if report.has_table:
                yield evidence
            if report.markets:
                yield report.markets
            if report.review:
                yield with_effects(report.review, own, evidence, report, own_rules)
        inbox.records += effects.values()
        self.plans = list(plans.values())


def _whole_reports(inbox: Inbox) -> Iterator[RoundReport]:
    """By campaign and time. If a round was done twice, the last counts."""
    parts: dict[tuple[str, int], dict[int, RoundReport]] = defaultdict(dict)
    for part in inbox.take_all(RoundReport):
        parts[part.campaign, part.time_ms][part.first_row] = part
    for _, own in sorted(parts.items()):
        some = [own[row] for row in sorted(own)]
        if sum(len(part.profile) for part in some) == len(some[0].headroom):
            yield RoundReport.joined(some)
        else:
            inbox.records += some


def _evidence(report: RoundReport, effects: Effects, rules: Rules, remedies: Remedies) -> Evidence:
    profile, sums, lift = report.profile, report.sums, float(effects.marginal.mean())
    solution = effects.solution
    contexts = tuple(context for _, context in profile.label.rows())
    rng = rng_for(rules.seed, f"{report.campaign}\0", report.time_ms)
    ratio, noise = ratios_of(sums, lift, solution.foreign_effect, remedies.bias)
    # Where users spend ten times the usual, the lift may well be ten times the others' too. As a
    # covariate the level would mislead, since it shares its luck with the ratio.
    unlike = (lift * (sums.level - 1)) ** 2
    features = features_of(contexts if remedies.features else ("",) * len(contexts))
    headroom = report.headroom - np.average(report.headroom, weights=sums.share + 1e-30)
    if sums.share.any() and np.isinf(noise).all():
        # Only a split of users has a baseline, so nothing tells the contexts apart.
        centres = np.zeros((len(ratio), DRAWS))
        variance = np.full(len(ratio), np.mean(effects.marginal**2))
    else:
        centres, variance = regress(
            ratio - lift, noise + unlike, features, headroom, report.centre_sd, report.spread, rng
        )
    move = to_zero_mean(ratio - lift, noise, centres, variance + unlike, sums.share)
    move *= remedies.pooled_lifts
    stated = [
        rules.priors.get(context, rules.priors.get(None, (0, np.inf))) for context in contexts
    ]
    # A prior that is stated for one context takes the place of the others' say.
    alone = np.array([context in rules.priors for context in contexts]) | (
        not remedies.pooled_lifts
    )
    variance = np.where(alone, (1e2 * report.spread) ** 2, variance + unlike)

    log_sd = np.log1p(report.delay_variance) ** 0.5
    scale = np.exp(log_sd * normals(rng, 1)[0])
    scale *= report.kept / scale.mean()
    if profile.warnings[0] & WarningFlag.NO_BASELINE:
        # The ratio is then an upper bound. The ads may have caused all of it, or none.
        scale *= np.arange(DRAWS) % 2
    check, warnings = report.holdout_check, 0
    if solution.chance_of_bias >= _SURE and check == "passed":
        check, warnings = "failed", WarningFlag.CONFOUNDED.value
    elif solution.chance_of_bias >= _SURE:
        warnings = WarningFlag.UNBALANCED.value
    worth = max(abs(lift) * rules.price_per_value, typical_price(profile)[-1])
    rows, holdout = len(profile), share_to_hold_out(report.testing, worth, rules)
    return Evidence(
        **vars(replace(profile, warnings=profile.warnings | warnings)),
        ratio=ratio + move,
        noise=noise,
        centres=(lift + centres + move[:, None]).astype(np.float32),
        prior_variance=variance,
        shift=shifts_of(sums, noise, effects.marginal, solution.bias).astype(np.float32),
        scale=np.tile(scale.astype(np.float16), (rows, 1)),
        stated_prior=(np.array(stated) / rules.price_per_value) ** [1, 2],
        pace=np.ones(rows),
        holdout_check=np.full(rows, HOLDOUT_CHECKS.index(check), np.int8),
        holdout=np.full(rows, holdout),
        hold=np.full(rows, hold_of(report.testing, holdout, profile.anchor[-1])),
    )


def _paced(evidence: Evidence, report: RoundReport, plan: Plan, rules: Rules) -> Evidence:
    """The chains' draws cannot flow back, so the plan rests on a run of the same sampler here."""
    assert report.allowance
    lifts = update(evidence[:-1], [Chains() for _ in range(len(evidence) - 1)], rules.seed).lift
    pace = plan.multiplier(lifts * rules.price_per_value, evidence[:-1], report.allowance, rules)
    return replace(evidence, pace=np.full(len(evidence), pace))
