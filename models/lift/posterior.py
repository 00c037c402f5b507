"""A context's MCMC update: from evidence to draws of its lift, the paper's ATE.

    ratio ~ N(lift, noise)      lift ~ N(centre, variance / precision)      precision ~ Gamma

So the lift's prior is Student's t. A Gibbs sampler draws the lift and the precision in turn. Each
draw takes the account's own draw of the centre, the shift and the scale, so all contexts' draws at
one place are one draw of the whole posterior.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.compiling import compiled
from ..base.hashing import seeds
from ..base.packing import stored
from .diagnostics import effective_samples, r_hat
from .draws import CHAINS, DRAWS, normals
from .evidence import Evidence

TAIL_FREEDOM = 10
_SWEEPS = 2
"""For each draw. With more than one, a chain forgets the centre of its last draw."""


@stored("Chains", renamed={"location": None, "shape": None, "orders": None})
@dataclass
class Chains:
    """Where a context's chains stood after its last round."""

    precision: np.ndarray = field(default_factory=lambda: np.geomspace(0.01, 4, CHAINS))
    """They start apart: one takes the context for an outlier, and one for like all the others."""
    held: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The last bid and choices made on sound feeds, before pacing."""


class Posterior(NamedTuple):
    """In plain currency, with a row for each row of evidence."""

    draws: np.ndarray
    """[row, draw] of the lift. All that is published of the lift is a summary of these."""
    lift: np.ndarray
    own_sd: np.ndarray
    """The part of its standard deviation that the context's own auctions can narrow."""
    r_hat: np.ndarray
    effective_samples: np.ndarray


def update(evidence: Evidence, chains: list[Chains], seed: int) -> Posterior:
    """Runs each row's `chains` on. A context's rows share theirs, and are in order of time."""
    names = evidence.label.names.hashes[evidence.label.codes]
    own, stated = np.empty((2, len(evidence), DRAWS))
    for row, own_seed in enumerate(seeds(seed, names, evidence.arrival).tolist()):
        rng, precision = np.random.default_rng(own_seed), chains[row].precision.copy()
        stated[row], *normal = normals(rng, 1 + _SWEEPS)
        gamma = np.tile(rng.standard_gamma((TAIL_FREEDOM + 1) / 2, (_SWEEPS, DRAWS // CHAINS)), 2)
        model = evidence.ratio[row], evidence.noise[row], evidence.prior_variance[row]
        _gibbs(*model, evidence.centres[row], np.array(normal), gamma, precision, own[row])
        if evidence.final[row]:
            chains[row].precision = precision

    draws = evidence.scale * (own - evidence.shift)
    # The mean of a draw and one from the user's prior, by their precisions, is one from both.
    mean, variance = evidence.stated_prior.T[..., None]
    weight = 1 / (1 + draws.var(axis=1, keepdims=True) / variance)
    stated = mean + np.sqrt(np.where(np.isfinite(variance), variance, 0)) * stated
    draws = weight * draws + (1 - weight) * stated
    by_chain = own.reshape(-1, CHAINS, DRAWS // CHAINS)
    return Posterior(
        draws=draws,
        lift=draws.mean(axis=1),
        own_sd=np.minimum((evidence.scale * own).std(axis=1), draws.std(axis=1)),
        r_hat=r_hat(by_chain),
        effective_samples=effective_samples(by_chain),
    )


@compiled
def _gibbs(
    ratio: float,
    noise: float,
    variance: float,
    centres: np.ndarray,
    normal: np.ndarray,
    gamma: np.ndarray,
    precisions: np.ndarray,
    lifts: np.ndarray,
) -> None:
    """Fills in `lifts`, chain after chain, and moves each chain's precision on."""
    scale = variance * (TAIL_FREEDOM - 2) / TAIL_FREEDOM
    for draw in range(DRAWS):
        chain, centre = draw * CHAINS // DRAWS, centres[draw]
        for sweep in range(_SWEEPS):
            total = precisions[chain] / scale + 1 / noise
            gap = (ratio - centre) / noise / total + normal[sweep, draw] / np.sqrt(total)
            precisions[chain] = 2 * gamma[sweep, draw] / (TAIL_FREEDOM + gap**2 / scale)
            lifts[draw] = centre + gap
