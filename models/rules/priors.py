"""A user's own beliefs about lifts, as the setting `lift_prior` spells them."""

import re
from typing import NamedTuple

_LIMIT = 1e30
"""Past this, a variance would overflow in the chain."""
_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?|\.\d+"
_PRIOR = rf"\s*(?P<mean>-?(?:{_NUMBER}))\s*(?:\+-|\+/-|±)\s*(?P<sd>{_NUMBER})\s*(?:,|\Z)"
# A context's name may hold commas and equals signs, so it runs up to the first prior.
_ENTRY = re.compile(rf"(?:\s*(?P<context>.+?)\s*=)??{_PRIOR}", re.DOTALL)


class Normal(NamedTuple):
    mean: float
    sd: float


def parse_priors(text: str) -> dict[str | None, Normal]:
    """Each named context's prior, and under None that of all the others."""
    priors: dict[str | None, Normal] = {}
    position = 0
    while text[position:].strip():
        entry = _ENTRY.match(text, position)
        prior = entry and Normal(float(entry["mean"]), float(entry["sd"]))
        if not (entry and prior and abs(prior.mean) < _LIMIT and 1 / _LIMIT < prior.sd < _LIMIT):
            raise ValueError(
                f"lift_prior cannot take {text[position:].strip()!r}. Give a mean and a standard "
                "deviation above zero, as in 8+-3, or for single contexts 8+-3,news=12+-2."
            )
        if entry["context"] in priors:
            raise ValueError(f"lift_prior has two priors for {entry['context'] or 'the campaign'}.")
        priors[entry["context"]], position = prior, entry.end()
    return priors
