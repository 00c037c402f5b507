"""Sends output rows to their topic from a local run."""

import logging
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ...messages.errors import InputError
from ...messages.wire.codecs import Encoding, Row, encode_row
from ...messages.wire.connection import (
    RETRY_SECONDS,
    explain,
    is_transient,
    publish_once,
    publisher_client,
    requests,
)

if TYPE_CHECKING:
    from google.pubsub_v1 import PublisherClient

_LOG = logging.getLogger(__name__)


def publish_rows(topic: str, rows: Iterable[Row], encoding: Encoding) -> None:
    """Returns once Pub/Sub has every row, however long an outage lasts. A row may go twice."""
    groups = requests(encode_row(row, encoding) for row in rows)
    if (first := next(groups, None)) is None:
        return
    with publisher_client() as client:
        _publish(client, topic, first)
        for payloads in groups:
            _publish(client, topic, payloads)


def _publish(client: "PublisherClient", topic: str, payloads: list[bytes]) -> None:
    from google.api_core.exceptions import GoogleAPIError, InvalidArgument

    warned = False
    while True:
        try:
            publish_once(client, topic, payloads)
            return
        except GoogleAPIError as error:
            reason = explain(error, topic)
            if isinstance(error, InvalidArgument):
                reason += " Check that topic_encoding is the topic's encoding."
            if not is_transient(error):
                raise InputError(reason) from None
            if not warned:
                _LOG.warning("%s Trying again until it does.", reason)
            warned = True
        time.sleep(RETRY_SECONDS)
