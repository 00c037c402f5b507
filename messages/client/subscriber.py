"""A thread that pulls the rows of a bid topic, and passes them to a callback."""

import logging
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

from ..errors import InputError
from ..wire.codecs import decode_row
from ..wire.connection import (
    REQUEST_SECONDS,
    RETRY_SECONDS,
    acknowledge,
    check_name,
    explain,
    is_transient,
    pull_once,
    subscriber_client,
)
from ..wire.rows import BidRow
from ..wire.tables import checked

_LOG = logging.getLogger(__name__)


class Subscriber:
    """Reads a subscription. Given a topic, it keeps one of its own, and deletes it on closing.

    One that `can_wait`, since there are rows to bid from, starts even while Pub/Sub is down.
    """

    def __init__(
        self, source: str, on_rows: Callable[[list[BidRow]], object], can_wait: bool
    ) -> None:
        from google.api_core.exceptions import GoogleAPIError

        self.failure: str | None = None
        """Why the last pull failed, if it did."""
        self._topic = source if check_name(source, "topics", "subscriptions") == "topics" else None
        self._on_rows = on_rows
        self._client = subscriber_client()
        self._subscription, self._is_subscribed = source, not self._topic
        if self._topic:
            project = source.split("/")[1]
            self._subscription = (
                f"projects/{project}/subscriptions/bidlift-client-{uuid.uuid4().hex}"
            )
            try:
                self._subscribe(source)
            except GoogleAPIError as error:
                if not (can_wait and is_transient(error)):
                    self._client.transport.close()
                    raise InputError(explain(error, source)) from None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bidlift-table", daemon=True)
        self._thread.start()

    def close(self) -> None:
        from google.api_core.exceptions import GoogleAPIError

        if self._closed.is_set():
            return
        self._closed.set()
        if self._topic:
            with suppress(GoogleAPIError):  # It expires by itself.
                self._client.delete_subscription(
                    subscription=self._subscription, retry=None, timeout=5
                )
        self._client.transport.close()
        self._thread.join()

    def _subscribe(self, topic: str) -> None:
        from google.api_core.exceptions import AlreadyExists

        request = {
            "name": self._subscription,
            "topic": topic,
            "message_retention_duration": timedelta(hours=1),
            "expiration_policy": {"ttl": timedelta(days=1)},
        }
        with suppress(AlreadyExists):
            self._client.create_subscription(request, retry=None, timeout=REQUEST_SECONDS)
        self._is_subscribed = True

    def _run(self) -> None:
        from google.api_core.exceptions import DeadlineExceeded, NotFound

        last_failure = None
        while not self._closed.is_set():
            try:
                if self._topic and not self._is_subscribed:
                    self._subscribe(self._topic)
                self._pull()
                self.failure = last_failure = None
            except DeadlineExceeded:
                # That is how a pull ends when there is nothing to deliver.
                self.failure = None if self._is_subscribed else self.failure
            except Exception as error:
                self.failure = explain(error, self._topic or self._subscription)
                if self._topic and self._is_subscribed and isinstance(error, NotFound):
                    self._is_subscribed = False
                    self.failure = f"The subscription to {self._topic} has gone, and is made anew."
                if not self._closed.is_set() and type(error) is not last_failure:
                    _LOG.warning("%s Bidding goes on from the rows at hand.", self.failure)
                last_failure = type(error)
                self._closed.wait(RETRY_SECONDS)

    def _pull(self) -> None:
        received = pull_once(self._client, self._subscription, REQUEST_SECONDS)
        rows = []
        for one in received:
            try:
                rows.append(checked(decode_row(BidRow, one.message.data)))
            except ValueError as error:
                _LOG.warning("Skipped message %s: %s", one.message.message_id, error)
        if rows:
            self._on_rows(rows)
        acknowledge(self._client, self._subscription, received)
