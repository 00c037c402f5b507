"""A round's update: beside the paper's row-by-row Gibbs sampler, and as its history grows."""

import sys
from dataclasses import replace
from datetime import timedelta
from itertools import count
from pathlib import Path

import numpy as np
from measuring import best_seconds, is_small, report
from row_by_row import papers_outcomes, sample_row_by_row

from bidlift.models.bidding.tables import Tables, refresh
from bidlift.models.campaign.learner import Learner
from bidlift.models.lift.diagnostics import effective_samples
from bidlift.models.lift.posterior import Chains

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from logs import START, STREAMS, bid, conversion, learn, rules, table, win

RULES = rules(round=timedelta(hours=12), max_lateness=timedelta(0))
PRIOR = np.array([[0, 0], [3, 3], [3, 3], [3, 0.6], [2, 2]], float)


def learned(outcomes: np.ndarray) -> tuple[Learner, Tables]:
    """Of a context in which every other auction is won, and each has one outcome."""
    auctions = range(len(outcomes))
    bids = [bid(f"a{n}", n, f"u{n}") for n in auctions]
    orders = [conversion(f"u{n}", n, outcomes[n]) for n in auctions]
    wins = [win(f"a{n}", n) for n in auctions[::2]]
    return learn(RULES, bids, wins, orders, RULES.round_ms)


def main() -> None:
    small, rng = is_small(__doc__), np.random.default_rng(0)
    outcomes = papers_outcomes(1000 if small else 20_000, rng)
    (learner, tables), samples, draws = learned(outcomes), [], []
    no_events = [table(stream, []) for stream in STREAMS]
    round_ends = count(START + 2 * RULES.round_ms, RULES.round_ms)

    def ours() -> None:
        """Whole rounds, since the campaign fits the mixture and the account solves for the lift."""
        rounds = (learner.advance(*no_events, next(round_ends)) for _ in range(20))
        samples[:] = [one.effective_samples[0] for one in rounds if one]

    def theirs() -> None:
        won, lost = (sample_row_by_row(outcomes[arm::2], PRIOR, 1000, rng) for arm in (0, 1))
        draws.append((won - lost)[100:].reshape(2, -1))

    seconds = best_seconds(ours, theirs)
    rate, plain = sum(samples) / seconds[0], effective_samples(np.array(draws)).mean() / seconds[1]
    what = f"Effective samples of the lift, {len(outcomes) // 2:,} outcomes an arm"
    report(what, f"{rate:,.0f}/s", f"{plain:,.0f}/s row by row", rate / plain, "at least 50")

    young, old = learned(outcomes[:1000])[1].evidence[:1], tables.evidence[:1]
    times = 1e9 / len(outcomes)
    old = replace(old, noise=old.noise / times, followed=old.followed * times)
    warm = {id(young): [Chains()], id(old): [Chains()]}
    updates = (lambda one=one: refresh(one, warm[id(one)], RULES) for one in (old, young))
    after, before = (1000 * one for one in best_seconds(*updates, turns=200))
    what = "One context's update after a billion auctions"
    report(what, f"{after:.2f} ms", f"{before:.2f} after a thousand", after / before, "at most 1.2")


if __name__ == "__main__":
    main()
