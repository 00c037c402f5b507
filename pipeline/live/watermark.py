"""How far the clock may go without overtaking a message that a subscription still holds."""

from collections import deque

_MARKS = 20


class Watermark:
    """The publish time up to which all of one subscription's messages have been received.

    Only an answer from Pub/Sub moves it, so it stands still in an outage. An empty answer vouches
    for the moment at which the pull was sent, and any other for its oldest message. Pub/Sub keeps
    no strict order, so the earliest such mark of the last `tolerance_ms` is the one that counts.

    A pull whose answer was lost leaves messages leased, and hidden for up to `lease_ms`. They may
    then come back behind the whole backlog. So the watermark waits until reading has caught up with
    the moment at which the lease ended. At the start it waits likewise for `caught_up_ms`.
    """

    def __init__(self, tolerance_ms: int, lease_ms: int, caught_up_ms: int) -> None:
        self.time_ms = 0
        self._tolerance_ms = tolerance_ms
        self._lease_ms = lease_ms
        self._frozen_until_ms = caught_up_ms
        self._read_ms = 0
        self._marks: deque[tuple[int, int]] = deque()
        self._ceilings: deque[tuple[int, int]] = deque()

    def answered(self, sent_ms: int, oldest_ms: int | None) -> None:
        """A pull was answered, and its messages, if any, are safe in the journal."""
        self._mark(sent_ms, sent_ms if oldest_ms is None else min(sent_ms, oldest_ms))
        if self._marks[0][0] > sent_ms - self._tolerance_ms:
            return
        self._read_ms = min(mark for _, mark in self._marks) - 1
        while self._ceilings and self._ceilings[0][0] <= self._read_ms:
            self._ceilings.popleft()
        if self._read_ms >= self._frozen_until_ms:
            allowed = min([self._read_ms, *(ceiling for _, ceiling in self._ceilings)])
            self.time_ms = max(self.time_ms, allowed)

    def timed_out(self, sent_ms: int, deadline_ms: int) -> None:
        """A pull ran out of time, yet Pub/Sub is up.

        The subscription is probably idle, but an answer may have just missed the deadline. To
        freeze would stall an idle one for good, so the watermark follows a lease behind.
        """
        self._ceilings.append((deadline_ms + self._lease_ms, self._read_ms))
        self.answered(sent_ms, None)

    def failed(self, deadline_ms: int) -> None:
        """A request failed. Pub/Sub may have leased messages to it until its deadline."""
        self._frozen_until_ms = max(self._frozen_until_ms, deadline_ms + self._lease_ms)

    def _mark(self, sent_ms: int, mark_ms: int) -> None:
        marks = self._marks
        if marks and sent_ms - marks[-1][0] < self._tolerance_ms // _MARKS:
            marks[-1] = (marks[-1][0], min(marks[-1][1], mark_ms))
        else:
            marks.append((sent_ms, mark_ms))
        while len(marks) > 1 and marks[1][0] <= sent_ms - self._tolerance_ms:
            marks.popleft()
