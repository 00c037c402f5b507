"""Which of a campaign's rounds are done, which of those are assessed, and which get a table."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from ..lift.evidence import AUCTIONS, BROKEN, SOUND, Profile
from ..rules.durations import DAY_MS
from ..rules.rules import Rules
from .assessment import state_of
from .campaign import Campaign

_MAX_IDLE_ROUNDS = 500
_GROWTH = 1.5
"""Feeds are judged by what the last assessment expects. So one is made whenever the auctions have
grown by this factor, and once a day, whether or not its table is wanted."""


@dataclass
class Schedule:
    """Of one campaign, through one step. With no `every`, each round has its table."""

    every: timedelta | None
    until_ms: int
    _last_busy: int | None = None
    _assessed_ms: int = 0
    _assessed_auctions: float = 0.0
    _bids_are_old: bool = False
    """Whether a round on sound feeds has gone by since the last such table."""

    def rounds_due(self, busy: list[int], first: int, slice_ms: int, rules: Rules) -> list[int]:
        """Of one slice: the `busy` ones, idle ones while orders may come, and the step's last."""
        idle, last = min(rules.round_of(rules.open_ms), _MAX_IDLE_ROUNDS), rules.round_of(slice_ms)
        starts = [first - 1 if self._last_busy is None else self._last_busy, *busy]
        due = {*busy, *[last] * (slice_ms == self.until_ms)}
        for start, stop in zip(starts, [*busy, last + 1], strict=True):
            due.update(range(max(start + 1, first), min(stop, start + idle + 1)))
        self._last_busy = starts[-1]
        return sorted(due)

    def wants_table(self, campaign: Campaign, since_ms: int) -> bool:
        """For the round that the campaign has just added, which began at `since_ms`."""
        if self.every is None or campaign.time_ms >= self.until_ms:
            return True
        every_ms, state = self.every // timedelta(milliseconds=1), state_of(campaign.feeds)
        is_due = campaign.time_ms // every_ms > since_ms // every_ms
        self._bids_are_old |= state == SOUND and not is_due
        return is_due or (state == BROKEN and self._bids_are_old)

    def wants_assessment(self, campaign: Campaign) -> bool:
        """A pacer learns from how each round's plan turned out, so it needs them all."""
        return bool(
            campaign.pacer
            or campaign.totals[:, AUCTIONS].sum() > _GROWTH * self._assessed_auctions
            or campaign.time_ms >= self._assessed_ms + DAY_MS
        )

    def note_assessment(self, campaign: Campaign) -> None:
        self._assessed_ms = campaign.time_ms
        self._assessed_auctions = campaign.totals[:, AUCTIONS].sum()

    def for_table(self, profile: Profile) -> Profile:
        """A gap holds the last bids made on sound feeds. If those rounds had no table, the first
        round of the gap stands in: what the gap taught has been taken back by then.
        """
        is_last = profile.arrival[0] >= self.until_ms
        if profile.feeds[0] not in (SOUND, BROKEN) and not is_last:
            return profile
        stands_in, self._bids_are_old = self._bids_are_old, False
        sound = np.full_like(profile.feeds, SOUND)
        return replace(profile, feeds=sound) if stands_in else profile
