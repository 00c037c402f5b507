"""The prior that a campaign sends to each context's chain: the regression's, and the user's own."""

import numpy as np

from ..base.remedies import Remedies
from ..base.rules import Rules
from .moments import Moments
from .regression import features_of, regress

_GUESS_ORDERS, _SPREAD, _VAGUE = 5, 0.6, 1e4


def stated_priors(contexts: tuple[str, ...], rules: Rules) -> np.ndarray:
    """[context, (mean, variance)] from `lift_prior`. Where it is silent, that is infinite."""
    usual = rules.priors.get(None, (0, np.inf))
    stated = np.array([rules.priors.get(context, usual) for context in contexts])
    return (stated / rules.price_per_value) ** [1, 2]


def learned_priors(
    moments: Moments,
    contexts: tuple[str, ...],
    opening_bid: float,
    rules: Rules,
    remedies: Remedies,
) -> np.ndarray:
    """[context, (mean, variance)], from the other contexts.

    Their mean is first guessed to be the stated one, or else the opening bid. Orders outweigh that.
    """
    stated, centre = stated_priors(contexts, rules), opening_bid
    if None in rules.priors:
        centre, opening_bid = stated[-1, 0], np.hypot(stated[-1, 0], 3 * stated[-1, 1] ** 0.5)
    orders = (moments.orders.orders / moments.noise.value_scale).sum()
    guessed = _GUESS_ORDERS / (_GUESS_ORDERS + orders)
    size = np.hypot(moments.mean, moments.mean_variance**0.5) or opening_bid
    hyperprior = (
        centre,
        max(opening_bid, (1 - guessed) * size) / guessed,
        _SPREAD * (guessed * opening_bid + (1 - guessed) * size),
    )
    features = features_of(contexts if remedies.features else ("",) * len(contexts))
    mean, variance, _ = regress(moments.lift, moments.variance, features, *hyperprior)
    # A prior that is stated for one context takes the place of the others' say.
    alone = np.array([context in rules.priors for context in contexts])
    return np.c_[
        np.where(alone, stated[:, 0], mean), np.where(alone, _VAGUE * stated[:, 1], variance)
    ]
