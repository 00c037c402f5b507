"""Turns what a list's users did in a round into rows like those of auctions."""

import numpy as np

from ..base.hashing import NO_ID, hash_names
from ..base.labels import Labels
from ..joins.aggregates import UNKNOWN_BID
from ..joins.assignments import ListedOrders, ListedWins
from ..joins.bid_win import GROUPS, LISTED, LISTED_OUT, UNPRICED
from ..joins.crediting import CORRECTS, Credits
from ..joins.exposures import Exposures, OtherWins
from ..joins.strata import UNCOUNTED, UNKNOWN_STRATUM
from ..outcomes.splits import IN, OUT, Split
from ..rules.rules import Rules
from .observations import Observations


def observe_listed(
    label: tuple[str, str],
    wins: ListedWins,
    orders: ListedOrders,
    user_ms: np.ndarray,
    span: tuple[int, int],
    rules: Rules,
) -> Observations:
    """`label` is any of the campaign's, and `user_ms` as `Assignments` gives it for the `span`.

    A window of one user's time counts as an auction. Each order and win is at no lag from it.
    """
    orders = orders[~orders.before & np.isin(orders.campaign, [NO_ID, *hash_names([label[0]])])]

    def alike(rows: int, **values: np.generic | float) -> dict[str, np.ndarray | Labels]:
        columns = {name: np.full(rows, value) for name, value in values.items()}
        return {"label": Labels(np.zeros(rows, np.int32), (label,)), **columns}

    exposures = Exposures.from_stored(
        arm=np.repeat([LISTED, LISTED_OUT], GROUPS).astype(np.int8),
        group=np.tile(np.arange(GROUPS, dtype=np.int8), 2),
        auctions=user_ms.ravel() / rules.window_ms,
        **alike(
            2 * GROUPS,
            arrival=np.int64(span[1]),
            settled=np.mean(span),
            settled_variance=(span[1] - span[0]) ** 2 / 12,
            step=np.int16(UNKNOWN_BID),
        ),
    )
    other_wins = OtherWins.from_stored(
        arrival=wins.arrival,
        settled=wins.arrival,
        arm=wins.arm,
        group=wins.group,
        win_label=wins.win_label,
        win_settled=wins.arrival,
        win_frequency=wins.frequency,
        weight=wins.wins,
        **alike(
            len(wins),
            stratum=np.int16(UNKNOWN_STRATUM),
            frequency=np.int8(UNCOUNTED),
            discount=np.int8(UNPRICED),
            is_later=False,
        ),
    )
    credits = Credits.from_stored(
        arrival=orders.arrival,
        settled=orders.placed,
        placed=orders.placed,
        arm=orders.arm,
        group=orders.group,
        value=orders.value,
        **alike(
            len(orders),
            counted=np.int8(1),
            first=np.int8(0),
            last_touch=np.int8(0),
            siblings=np.int32(CORRECTS),
        ),
    )
    return Observations(exposures=exposures, other_wins=other_wins, credits=credits)


def check_listed(
    split: Split,
    name: str,
    wins: ListedWins,
    orders: ListedOrders,
    user_ms: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Adds what the checks need beyond those rows, for the campaign of that `name`."""
    campaigns = wins.win_label.campaigns()
    is_own = np.array([own == name for (own,) in campaigns.names], bool)[campaigns.codes]
    split.wins += np.bincount(np.where(wins.arm == LISTED, IN, OUT), wins.wins * is_own, 2)
    split.chances += user_ms.sum(axis=1)[::-1]
    earlier = orders[orders.before & (orders.value > 0)]
    weights = (earlier.arm[:, None] == [LISTED_OUT, LISTED]) * shares[::-1]
    split.add_earlier(earlier.group, weights)
