"""The prior that a campaign sends to each context's chain: the regression's, and the user's own."""

import numpy as np

from ..rules.rules import Rules
from .moments import Moments
from .regression import features_of, regress

_GUESS_ORDERS, _VAGUE = 5, 1e4


def lift_priors(
    moments: Moments, contexts: tuple[str, ...], opening_bid: float, rules: Rules, parts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """[context, (mean, variance)]: learned from the other contexts, and stated in `lift_prior`.

    The mean is first guessed to be the stated one, or else the opening bid. Orders outweigh that.
    """
    usual, centre = rules.priors.get(None, (0, np.inf)), opening_bid
    stated = np.array([rules.priors.get(context, usual) for context in contexts])
    stated = (stated / rules.price_per_value) ** [1, 2]
    if None in rules.priors:
        centre, opening_bid = stated[-1, 0], np.hypot(stated[-1, 0], 3 * stated[-1, 1] ** 0.5)
    orders = (moments.orders.orders / moments.noise.value_scale).sum()
    guessed = _GUESS_ORDERS / (_GUESS_ORDERS + orders)
    size = np.hypot(moments.mean, moments.mean_variance**0.5) or opening_bid
    centre_sd = max(opening_bid, (1 - guessed) * size) / guessed
    spread = guessed * opening_bid + (1 - guessed) * size
    features = features_of(contexts if parts else ("",) * len(contexts))
    # Where users spend ten times the usual, the lift may well be ten times the others' too.
    unlike = (moments.mean * (moments.noise.level - 1)) ** 2
    prior = regress(moments.lift, moments.variance + unlike, features, centre, centre_sd, spread)
    learned = np.c_[prior.mean, prior.variance + unlike]
    # A prior that is stated for one context takes the place of the others' say.
    alone = np.array([context in rules.priors for context in contexts])
    return np.where(alone[:, None], stated * [1, _VAGUE], learned), stated
