"""A thread that moves one subscription's messages into the journal."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import Any

from google.api_core.exceptions import DeadlineExceeded, GoogleAPIError, InvalidArgument
from google.pubsub_v1 import SubscriberClient, Subscription

from ...messages.errors import InputError
from ...messages.reading.payloads import Message
from ...messages.wire.connection import (
    REQUEST_SECONDS,
    RETRY_SECONDS,
    acknowledge,
    explain,
    is_transient,
    pull_once,
)
from ...models.rules.rules import Rules
from .journal import Journal
from .watermark import Watermark

_LOG = logging.getLogger(__name__)
# Pub/Sub answers an idle pull shortly before its deadline: the emulator, a second before.
_SHORTEST_PULL_MS = 1500
_LONGEST_PULL_MS = int(REQUEST_SECONDS * 1000)
_LEASE_MARGIN_MS = 1000


class Reader(threading.Thread):
    """Pulls, journals, and only then acknowledges. What stops it is left in `error`."""

    def __init__(
        self,
        stream: str,
        subscription: Subscription,
        client: SubscriberClient,
        journal: Journal,
        rules: Rules,
    ) -> None:
        super().__init__(name=f"bidlift-{stream}", daemon=True)
        self.error: Exception | None = None
        self.stopping = threading.Event()
        self._stream = stream
        self._subscription = subscription.name
        self._client = client
        self._journal = journal
        self._reachable = True
        self._usual_pull_ms = min(max(rules.round_ms // 4, _SHORTEST_PULL_MS), _LONGEST_PULL_MS)
        self._pull_ms = self._usual_pull_ms
        tolerance_ms = min(max(min(rules.timeout_ms // 10, rules.round_ms // 2), 500), 60_000)
        self.watermark = Watermark(tolerance_ms, _lease_ms(subscription), caught_up_ms=_now_ms())
        if journal.resumed:
            self.watermark.failed(_now_ms() + self._pull_ms)

    def run(self) -> None:
        try:
            while not self.stopping.is_set():
                self._turn()
        except Exception as error:
            if not self.stopping.is_set():
                self.error = error

    def _turn(self) -> None:
        sent_ms = _now_ms()
        deadline_ms = sent_ms + self._pull_ms
        try:
            try:
                received = pull_once(self._client, self._subscription, self._pull_ms / 1000)
            except DeadlineExceeded:
                self._probe()
                self.watermark.timed_out(sent_ms, deadline_ms)
                # The answer may be too large for the link in so short a time.
                self._pull_ms = min(2 * self._pull_ms, _LONGEST_PULL_MS)
            else:
                self.watermark.answered(sent_ms, self._keep(received))
                self._pull_ms = max(self._pull_ms * 3 // 4, self._usual_pull_ms)
        except GoogleAPIError as error:
            self.watermark.failed(max(deadline_ms, _now_ms()))
            self._ride_out(error)
        else:
            if not self._reachable:
                _LOG.warning("Pub/Sub answers again for %s.", self._subscription)
            self._reachable = True

    def _keep(self, received: Sequence[Any]) -> int | None:
        """Journals and acknowledges the messages, and returns the oldest publish time."""
        messages = [
            Message(one.data, one.publish_time.ToMilliseconds(), one.message_id)
            for one in (delivery.message for delivery in received)
        ]
        self._journal.append(self._stream, messages)
        try:
            acknowledge(self._client, self._subscription, received)
        except InvalidArgument:
            # With exactly-once delivery, a late acknowledgement is refused and they come again.
            self.watermark.failed(_now_ms())
        return min((message.arrival_ms for message in messages), default=None)

    def _probe(self) -> None:
        """Raises unless Pub/Sub is up, which tells an idle subscription from a dead link."""
        self._client.get_subscription(subscription=self._subscription, retry=None, timeout=5)

    def _ride_out(self, error: GoogleAPIError) -> None:
        reason = explain(error, self._subscription)
        if not is_transient(error):
            raise InputError(reason) from None
        if self._reachable and not self.stopping.is_set():
            _LOG.warning("%s The clock waits for it.", reason)
        self._reachable = False
        self.stopping.wait(RETRY_SECONDS)


def _lease_ms(subscription: Subscription) -> int:
    """The longest that a message can stay hidden after it was sent to us."""
    backoff_ms = Subscription.pb(subscription).retry_policy.maximum_backoff.ToMilliseconds()
    return subscription.ack_deadline_seconds * 1000 + backoff_ms + _LEASE_MARGIN_MS


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
