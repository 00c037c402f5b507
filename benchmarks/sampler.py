"""One context's update: beside the paper's row-by-row Gibbs sampler, and as its history grows."""

import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from measuring import best_seconds, is_small, report

from bidlift.models.bidding.tables import refresh
from bidlift.models.lift.chains import Chains
from bidlift.models.lift.diagnostics import effective_samples
from bidlift.models.lift.evidence import Evidence

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from logs import HOUR, bid, conversion, learn, rules, win
from row_by_row import papers_outcomes, sample_row_by_row

RULES = rules(round=timedelta(hours=12), max_lateness=timedelta(0))
PRIOR = np.array([[0, 0], [3, 3], [3, 3], [3, 0.6], [2, 2]], float)


def evidence_of(outcomes: np.ndarray) -> Evidence:
    """A context in which every other auction is won, and each has one outcome."""
    auctions = range(len(outcomes))
    bids = [bid(f"a{n}", n, f"u{n}") for n in auctions]
    orders = [conversion(f"u{n}", n, outcomes[n]) for n in auctions]
    wins = [win(f"a{n}", n) for n in auctions[::2]]
    return learn(RULES, bids, wins, orders, 12 * HOUR)[1].evidence[:1]


def multiplied(evidence: Evidence, times: float) -> Evidence:
    """The same context after `times` as many auctions."""
    return replace(
        evidence,
        values=evidence.values * [times, 1, 1],
        rate=evidence.rate * times,
        followed=evidence.followed * times,
        plain_value=evidence.plain_value / [1, times],
    )


def main() -> None:
    small, rng = is_small(__doc__), np.random.default_rng(0)
    outcomes = papers_outcomes(1000 if small else 20_000, rng)
    evidence, chains, samples, draws = evidence_of(outcomes), [Chains()], [], []
    rounds = [replace(evidence, arrival=evidence.arrival + n) for n in range(100)]

    def ours() -> None:
        samples[:] = [refresh(one, chains, RULES).effective_samples[0] for one in rounds]

    def theirs() -> None:
        won, lost = (sample_row_by_row(outcomes[arm::2], PRIOR, 1000, rng) for arm in (0, 1))
        draws.append((won - lost)[100:].reshape(2, -1))

    seconds = best_seconds(ours, theirs)
    rate, plain = sum(samples) / seconds[0], effective_samples(np.array(draws)).mean() / seconds[1]
    what = f"Effective samples of the lift, {len(outcomes) // 2:,} outcomes an arm"
    report(what, f"{rate:,.0f}/s", f"{plain:,.0f}/s row by row", rate / plain, "at least 50")

    young, old = evidence_of(outcomes[:1000]), multiplied(evidence, 1e9 / len(outcomes))
    warm = {id(young): [Chains()], id(old): [Chains()]}
    updates = (lambda one=one: refresh(one, warm[id(one)], RULES) for one in (old, young))
    after, before = (1000 * one for one in best_seconds(*updates, turns=200))
    what = "One context's update after a billion auctions"
    report(what, f"{after:.2f} ms", f"{before:.2f} after a thousand", after / before, "at most 1.2")


if __name__ == "__main__":
    main()
