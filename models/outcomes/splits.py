"""Checks that a test split its users at random: docs/lift-tests.md, "Checks"."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import add_at, divide
from ..joins.bid_win import AGAIN_TODAY, GROUPS, HELD_OUT, LISTED_OUT
from ..joins.exposures import Exposures
from ..rules.durations import DAY_MS
from ..rules.rules import Rules

OUT, IN = range(2)
"""A test's arms: held out, and bid on. They stand where the lost and the won auctions do."""

_CLEAR = 4.0
"""Standard errors. Student's t for 32 groups passes it once in 2,500, and errors are rounded up."""
_FEW = 20
"""Fewer events than this break no test."""
_STRAY_SHARE = 0.02
"""So many of the held-out users may be won, or change arms, as ids and clocks slip."""
_STATED_TOLERANCE, _TABLE_TOLERANCE = 0.05, 0.3
"""How far off a share may be. A table's is known less well, since it changes within rounds."""


def _pair() -> np.ndarray:
    return np.zeros(2)


@stored("Split")
@dataclass
class Split:
    """Sums of the rounds from the first that had a held-out user to the last. Pairs are by arm."""

    start_ms: int = 0
    end_ms: int = 0
    users: np.ndarray = field(default_factory=_pair)
    """Each is counted once a day."""
    waiting: float = 0.0
    """Those who have been bid on since `end_ms`."""
    recent: np.ndarray = field(default_factory=_pair)
    """As `users`, for about the last day."""
    stated: np.ndarray = field(default_factory=_pair)
    """The held-out users of the rounds in which `holdout` was set, and those that it called for."""
    lots: np.ndarray = field(default_factory=_pair)
    """Twice the sum of the held-out users' lots, and what a bidder who follows a table gives."""
    switches: np.ndarray = field(default_factory=_pair)
    """Today's users who came into each arm from the other, and whom none going back has matched."""
    both_ways: float = 0.0
    """The matched ones, of all days. A change of share moves users one way only."""
    wins: np.ndarray = field(default_factory=_pair)
    chances: np.ndarray = field(default_factory=_pair)
    """The auctions or the time in which those wins came."""
    earlier: np.ndarray = field(default_factory=lambda: np.zeros((GROUPS, 2)))
    """[group, arm]: the orders from before the test, weighted so that the arms are of one size."""

    @property
    def share(self) -> float:
        return float(divide(self.users[OUT], self.users.sum()))

    def add_round(self, rows: Exposures, span: tuple[int, int], rules: Rules) -> None:
        arm = np.where((rows.arm == HELD_OUT) | (rows.arm == LISTED_OUT), OUT, IN)
        is_first = rows.visit != AGAIN_TODAY
        users = np.bincount(arm, rows.auctions * is_first, 2)
        self.recent = self.recent * 0.5 ** (2 * (span[1] - span[0]) / DAY_MS) + users
        if span[0] // DAY_MS > (span[0] - rules.round_ms) // DAY_MS:
            self.switches = np.zeros(2)
        self.switches += np.bincount(arm, rows.auctions * rows.switched, 2)
        self.both_ways += (matched := max(float(self.switches.min()), 0))
        self.switches -= matched
        if users[OUT] <= 0:
            self.waiting += users[IN]
            return
        starts_late, self.end_ms = self.waiting and not self.start_ms, span[1]
        self.start_ms = self.start_ms or span[0]
        # A test may have begun anywhere in its first round.
        if not starts_late:
            self._count(users, float(rows.lots @ is_first), rules)
        self.waiting = 0.0

    def add_earlier(self, group: np.ndarray, weights: np.ndarray) -> None:
        add_at(self.earlier, (group % GROUPS,), *weights.T)

    def decay(self, factor: float) -> None:
        self.both_ways *= factor
        for sums in self.users, self.stated, self.lots, self.wins, self.chances, self.earlier:
            sums *= factor

    def fault(self) -> str:
        """What is wrong with the test, or nothing."""
        rates = divide(self.wins, self.chances)
        if self.wins[OUT] >= _FEW and rates[OUT] > _STRAY_SHARE * rates[IN]:
            return (
                f"held-out users were won {self.wins[OUT]:,.0f} times. Check that holdout is true "
                "for those who should see no ad, and that the logs end where the test does"
            )
        if self._follows_table():
            return ""
        if self.both_ways >= max(_FEW, _STRAY_SHARE * self.users[OUT]):
            return (
                "many users are held out in some auctions and bid on in others. Hold users out by "
                "the id in user_id, and flag no bid that is skipped for another reason"
            )
        return self._wrong_share() or self._unlike_before()

    def _count(self, users: np.ndarray, lots: float, rules: Rules) -> None:
        held_out, everyone = users[OUT], users.sum()
        self.users += [held_out, users[IN] + self.waiting]
        if rules.holdout:
            self.stated += [held_out, rules.holdout * (everyone + self.waiting)]
        # Under a share s the lots are even from 0 to s, and each other user estimates s.
        if everyone > 1:
            self.lots += [2 * lots, held_out * (held_out - 1) / (everyone - 1)]

    @property
    def _error(self) -> float:
        """Of the share, relative to it. Users come back, so only one day's count as independent."""
        days = max((self.end_ms - self.start_ms) / DAY_MS, 1)
        return float(divide(days, self.users[OUT], np.inf)) ** 0.5

    def _is_off(self, found: float, expected: float, tolerance: float) -> bool:
        ratio = float(divide(found, expected, 1))
        return abs(np.log(max(ratio, 1e-9))) > max(tolerance, _CLEAR * self._error)

    def _follows_table(self) -> bool:
        """The clients' hash splits users at random, whatever the shares were."""
        is_low = 0 < self.lots[0] < (1 + self.share) / 2 * self.users[OUT]
        return bool(is_low and not self._is_off(self.lots[0], self.lots[1], _TABLE_TOLERANCE))

    def _wrong_share(self) -> str:
        flagged, stated = self.stated
        if self._is_off(flagged, stated, _STATED_TOLERANCE):
            return (
                f"far {'more' if flagged > stated else 'fewer'} users are flagged holdout than the "
                f"setting says: {self.share:.1%} against {self.share * stated / flagged:.1%}. Flag "
                "all who were held out at random and no others, or unset holdout if that is so"
            )
        # Lots as high as anyone's show that the split is the bidder's own.
        is_own = not self._is_off(self.lots[0], self.users[OUT], _TABLE_TOLERANCE)
        if self.lots[0] and not (stated or is_own):
            return (
                f"the {self.share:.1%} of users who are flagged holdout are not just those whom "
                "the table holds out. Flag and log all of their auctions, and flag no others"
            )
        return ""

    def _unlike_before(self) -> str:
        by_arm = self.earlier.var(axis=0, ddof=1) * GROUPS
        # The small arm's own variance would be too low just where its orders are few by chance.
        held_out = max(by_arm[OUT], by_arm[IN] * float(divide(1 - self.share, self.share)))
        out, bid_on = self.earlier.sum(axis=0)
        error = (by_arm[IN] + held_out) ** 0.5
        if (self.earlier > 0).sum() < _FEW or abs(out - bid_on) <= _CLEAR * error:
            return ""
        return (
            f"held-out users ordered {float(divide(out, bid_on, np.inf)):.2f} times as often as "
            "the others before the test, so they were not chosen at random. If the test began "
            "before these bids did, give its earlier bids too, or exclude the time before them"
        )
