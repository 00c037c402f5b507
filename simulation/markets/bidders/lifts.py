"""Ways to draw a market's contexts, each with its lift as a multiple of the mean lift."""

from collections.abc import Callable

import numpy as np

Lifts = tuple[tuple[str, ...], np.ndarray]
DrawLifts = Callable[[np.random.Generator, int], Lifts]

_SITES = 20
# Together a standard deviation of 0.4, of whose variance the two parts explain nine tenths.
_CITY_SD, _SITE_SD, _RESIDUAL_SD = 0.29, 0.245, 0.125


def independent_lifts(rng: np.random.Generator, count: int) -> Lifts:
    names = tuple(f"segment_{number:0{len(str(count))}}" for number in range(1, count + 1))
    lift = rng.uniform(0.4, 1.6, count)
    return names, lift / lift.mean()


def additive_lifts(rng: np.random.Generator, count: int) -> Lifts:
    """Every site in each city. A lift is mostly the sum of its city's effect and its site's."""
    city, site = np.divmod(np.arange(count), _SITES)
    names = tuple(f"city_{c + 1:02}+site_{s + 1:02}" for c, s in zip(city, site, strict=True))
    effects = (
        rng.normal(0, _CITY_SD, city.max() + 1)[city]
        + rng.normal(0, _SITE_SD, _SITES)[site]
        + rng.normal(0, _RESIDUAL_SD, count)
    )
    return names, np.maximum(1 + effects - effects.mean(), 0)


def shuffled_lifts(rng: np.random.Generator, count: int) -> Lifts:
    """The names and lifts of `additive_lifts`, paired at random, so that the parts mean nothing."""
    names, lift = additive_lifts(rng, count)
    return names, rng.permutation(lift)
