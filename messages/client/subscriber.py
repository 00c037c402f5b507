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
    pull_once,
    subscriber_client,
)
from ..wire.rows import BidRow
from ..wire.tables import checked

_LOG = logging.getLogger(__name__)


class Subscriber:
    """Reads a subscription. Given a topic, it makes one of its own, and deletes it on closing."""

    def __init__(self, source: str, on_rows: Callable[[list[BidRow]], object]) -> None:
        self.failure: str | None = None
        """Why the last pull failed, if it did."""
        self._owns_subscription = check_name(source, "topics", "subscriptions") == "topics"
        self._on_rows = on_rows
        self._client = subscriber_client()
        self._subscription = self._subscribe(source) if self._owns_subscription else source
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bidlift-table", daemon=True)
        self._thread.start()

    def close(self) -> None:
        from google.api_core.exceptions import GoogleAPIError

        if self._closed.is_set():
            return
        self._closed.set()
        if self._owns_subscription:
            with suppress(GoogleAPIError):  # It expires by itself.
                self._client.delete_subscription(
                    subscription=self._subscription, retry=None, timeout=5
                )
        self._client.transport.close()
        self._thread.join()

    def _subscribe(self, topic: str) -> str:
        from google.api_core.exceptions import GoogleAPIError

        name = f"projects/{topic.split('/')[1]}/subscriptions/bidlift-client-{uuid.uuid4().hex}"
        request = {
            "name": name,
            "topic": topic,
            "message_retention_duration": timedelta(hours=1),
            "expiration_policy": {"ttl": timedelta(days=1)},
        }
        try:
            self._client.create_subscription(request, retry=None, timeout=REQUEST_SECONDS)
        except GoogleAPIError as error:
            self._client.transport.close()
            raise InputError(explain(error, topic)) from None
        return name

    def _run(self) -> None:
        from google.api_core.exceptions import DeadlineExceeded

        last_failure = None
        while not self._closed.is_set():
            try:
                self._pull()
                self.failure = last_failure = None
            except DeadlineExceeded:
                self.failure = None
            except Exception as error:
                self.failure = explain(error, self._subscription)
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
