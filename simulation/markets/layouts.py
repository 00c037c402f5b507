"""Ways to draw a market's contexts: their names, and how their effects and traffic differ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_SITES = 20
# The shares of a lift's standard deviation. City and site explain nine tenths of its variance.
_CITY, _SITE, _RESIDUAL = 0.725, 0.6125, 0.3125


class Contexts(NamedTuple):
    """`effect` multiplies each context's effect, and `traffic` its number of auctions."""

    names: list[str]
    effect: np.ndarray
    traffic: np.ndarray


Layout = Callable[[np.random.Generator, int], Contexts]


def alike(_: np.random.Generator, count: int) -> Contexts:
    names = [f"segment_{number:0{len(str(count))}}" for number in range(1, count + 1)]
    return Contexts(names, effect=np.ones(count), traffic=np.ones(count))


def varied(rng: np.random.Generator, count: int) -> Contexts:
    """Effects that differ up to fourfold, and whose mean stays as it is."""
    effect = rng.uniform(0.4, 1.6, count)
    return alike(rng, count)._replace(effect=effect / effect.mean())


@dataclass(frozen=True, kw_only=True)
class CitiesBySites:
    """Twenty sites in each city. An effect is mostly the sum of its city's and its site's.

    Attributes:
        effect_spread: The standard deviation of the effects, over their mean.
        size_spread: The standard deviation of a city's log traffic, and of a site's.
        shuffled: Effects are paired with names at random, so that the parts mean nothing.
    """

    effect_spread: float = 0.4
    size_spread: float = 0
    shuffled: bool = False

    def __call__(self, rng: np.random.Generator, count: int) -> Contexts:
        city, site = np.divmod(np.arange(count), _SITES)
        city_effect, city_size = rng.standard_normal((2, city.max() + 1))[:, city]
        site_effect, site_size = rng.standard_normal((2, _SITES))[:, site]
        shift = _CITY * city_effect + _SITE * site_effect + rng.normal(0, _RESIDUAL, count)
        effect = np.maximum(1 + self.effect_spread * (shift - shift.mean()), 0)
        return Contexts(
            names=[f"city_{c + 1:02}+site_{s + 1:02}" for c, s in zip(city, site, strict=True)],
            effect=rng.permutation(effect) if self.shuffled else effect,
            traffic=np.exp(self.size_spread * (city_size + site_size)),
        )
