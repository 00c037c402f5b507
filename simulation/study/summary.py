"""Summarises a method's scores over many epochs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .scores import Calibration, Score

OURS = "bidlift"
"""The method that the others are measured against."""

Curve = tuple[float | None, ...]


@dataclass(frozen=True, kw_only=True)
class Result:
    """One method over all epochs. A figure may be None; `_se` is its standard error.

    Attributes:
        regret: Expected profit lost over all auctions of an epoch, in plain currency.
        mse: The mean squared error of the final lifts.
        coverage: How often the final 90% interval holds the true lift.
        bias: The mean lift over the true one, less 1.
        profit_share: Of the best possible, in the auctions played. Under a budget, of the best
            within it, from the second day on.
        final_profit_share: Of the best possible, for the last published bids.
        locked: The share of profitable contexts whose last choices are all zero.
        alarm_rate: The share of epochs in which `confounded` was ever raised.
        spend_over_budget: A day's spend over its budget, from the second day on.
        worst_day: The furthest that any such day strayed from its budget, as a share of it.
        regret_median: The regret of the middle epoch, which a few bad ones do not move.
        epochs_won: The share of epochs in which `bidlift` had less regret than this method.
        regret_by_context: `regret_by_round` for each of the first twelve contexts.
        mse_by_context: The same for `mse_by_round`.
    """

    regret: float | None
    regret_se: float | None
    mse: float | None
    mse_se: float | None
    coverage: float | None
    mean_lift: float | None
    true_lift: float | None
    lift_error_se: float | None
    bias: float | None
    profit_share: float | None
    final_profit_share: float | None
    locked: float | None
    alarm_rate: float | None
    spend_over_budget: float | None
    worst_day: float | None
    epochs: int
    regret_by_round: Curve
    mse_by_round: Curve
    regret_median: float | None = None
    epochs_won: float | None = None
    regret_by_context: Mapping[str, Curve] = field(default_factory=dict, hash=False)
    mse_by_context: Mapping[str, Curve] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, kw_only=True)
class CheckedResult(Result):
    """With the figures by which the built-in studies check what bidlift says of its own errors.

    Attributes:
        rmse: The root of `mse`.
        sd_ratio: The root mean square of the stated `lift_sd`, over `rmse`. Under 1 is too sure.
        campaign_sd_ratio: The same for the campaign's own estimate of its mean lift.
        unbalanced_rate: The share of epochs whose last advice warns `unbalanced`.
        no_baseline_rate: The same for `no_baseline`.
    """

    rmse: float | None
    sd_ratio: float | None
    campaign_sd_ratio: float | None
    unbalanced_rate: float | None
    no_baseline_rate: float | None


def summarise(scores: Sequence[Score], ours: Sequence[Score] | None = None) -> Result:
    """`ours` are bidlift's scores in the same epochs, where it is another method that played."""
    numeric = (name for name in Score._fields if not name.endswith("_by_context"))
    each = {name: np.array([getattr(score, name) for score in scores]) for name in numeric}
    mean = {name: np.mean(values, axis=0) for name, values in each.items()}
    daily = each["spend_over_budget"].ravel()
    stated = Calibration(*mean["calibration"])
    return CheckedResult(
        regret=_figure(mean["regret_by_round"][-1]),
        regret_se=_standard_error(_regrets(scores)),
        mse=_figure(mean["mse_by_round"][-1]),
        mse_se=_standard_error(each["mse_by_round"][:, -1]),
        coverage=_figure(mean["coverage"]),
        mean_lift=_figure(mean["mean_lift"]),
        true_lift=_figure(mean["true_lift"]),
        lift_error_se=_standard_error(each["mean_lift"] - each["true_lift"]),
        bias=_ratio(mean["mean_lift"] - mean["true_lift"], mean["true_lift"]),
        profit_share=_ratio(mean["profit"], mean["best_profit"]),
        final_profit_share=_ratio(mean["final_profit"], mean["best_final_profit"]),
        locked=_ratio(mean["locked"], mean["profitable"]),
        alarm_rate=_figure(mean["warned"]),
        spend_over_budget=_ratio(daily.sum(), len(daily)),
        worst_day=_figure(np.abs(daily - 1).max()) if len(daily) else None,
        epochs=len(scores),
        regret_by_round=tuple(map(_figure, mean["regret_by_round"])),
        mse_by_round=tuple(map(_figure, mean["mse_by_round"])),
        rmse=_figure(mean["mse_by_round"][-1] ** 0.5),
        sd_ratio=_ratio(stated.stated_variance**0.5, mean["mse_by_round"][-1] ** 0.5),
        campaign_sd_ratio=_ratio(
            stated.campaign_stated_variance**0.5, stated.campaign_squared_error**0.5
        ),
        unbalanced_rate=_figure(stated.unbalanced),
        no_baseline_rate=_figure(stated.no_baseline),
        regret_median=_figure(float(np.median(_regrets(scores)))),
        epochs_won=float(np.mean(_regrets(ours) < _regrets(scores))) if ours else None,
        regret_by_context=_mean_curves([score.regret_by_context for score in scores]),
        mse_by_context=_mean_curves([score.mse_by_context for score in scores]),
    )


def _regrets(scores: Sequence[Score]) -> np.ndarray:
    return np.array([score.regret_by_round[-1] for score in scores])


def _mean_curves(epochs: Sequence[Mapping[str, np.ndarray]]) -> dict[str, Curve]:
    """For each context of the first epoch, its mean over the epochs that have it."""
    curves = {name: [epoch[name] for epoch in epochs if name in epoch] for name in epochs[0]}
    return {name: tuple(map(_figure, np.mean(each, axis=0))) for name, each in curves.items()}


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _ratio(part: float, whole: float) -> float | None:
    return _figure(part / whole) if whole else None


def _standard_error(values: np.ndarray) -> float | None:
    return _figure(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
