"""The built-in bidding methods, by name."""

from functools import partial

from ...models.rules.remedies import Remedies
from .baselines.experiments import ABTest, ExploreThenCommit
from .baselines.greedy import GreedyCorrelated, GreedyOffTheShelf, greedy_bits, greedy_naive
from .baselines.naive import NaiveBits
from .baselines.thompson import Correlated, OffTheShelf
from .learner import Bidlift, bits
from .policy import MakePolicy

PAPER_METHODS: dict[str, MakePolicy] = {
    "ab": ABTest,
    "etc": ExploreThenCommit,
    "ts_ots": OffTheShelf,
    "ts_corr": Correlated,
    "bits_naive": NaiveBits,
    "bits": bits,
    "bidlift": Bidlift,
}

GREEDY_METHODS: dict[str, MakePolicy] = {
    "greedy_ots": GreedyOffTheShelf,
    "greedy_corr": GreedyCorrelated,
    "greedy_naive": greedy_naive,
    "greedy_bits": greedy_bits,
}

METHODS: dict[str, MakePolicy] = {
    **PAPER_METHODS,
    **GREEDY_METHODS,
    "mean": partial(Bidlift, policy="mean"),
    "thompson": partial(Bidlift, policy="thompson"),
    "explore": partial(Bidlift, policy="explore"),
    "no_delay_weights": partial(Bidlift, remedies=Remedies(delay_weights=False)),
    "no_within_rounds": partial(Bidlift, remedies=Remedies(within_rounds=False)),
    "no_pooled_lifts": partial(Bidlift, remedies=Remedies(pooled_lifts=False)),
    "no_overlap": partial(Bidlift, remedies=Remedies(interference=False)),
    "no_bias": partial(Bidlift, remedies=Remedies(bias=False)),
    "no_free_win_curve": partial(Bidlift, remedies=Remedies(free_win_curve=False)),
    "no_features": partial(Bidlift, remedies=Remedies(features=False)),
    "no_random_bids": partial(Bidlift, random_bids=False),
    "no_pacing": partial(Bidlift, daily_budget=None),
}
