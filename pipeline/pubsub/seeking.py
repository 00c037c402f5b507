"""Moves a subscription to a publish time, and checks beforehand that nothing would be lost."""

from datetime import UTC, datetime, timedelta

from google.api_core.exceptions import DeadlineExceeded
from google.pubsub_v1 import SubscriberClient

from ...messages.errors import InputError
from ...messages.wire.codecs import epoch_ms
from ...messages.wire.connection import pull_once
from ..settings.notation import datetime_of, moment, spelled
from .topics import BRIEFLY, explained, retention_advice, seek_reach

_SAMPLE_SECONDS = 3.0


def check_reach(client: SubscriberClient, name: str, time_ms: int) -> int:
    """When the messages of that time will expire. Raises InputError if they are gone.

    Pub/Sub itself would take such a seek, and skip what it no longer has.
    """
    with explained(name):
        reach = seek_reach(client.get_subscription(subscription=name, **BRIEFLY))
    remedy = "Replay the logs since then into the checkpoint."
    if not reach:
        raise InputError(f"{retention_advice(name)}\nThe save is of {moment(time_ms)}. {remedy}")
    expiry_ms = time_ms + reach // timedelta(milliseconds=1)
    if expiry_ms <= epoch_ms(datetime.now(UTC)):
        raise InputError(
            f"{name} keeps messages for {spelled(reach)}, so it cannot go back to "
            f"{moment(time_ms)}. {remedy}"
        )
    return expiry_ms


def unread_before(client: SubscriberClient, name: str, time_ms: int) -> bool:
    """Whether a sample of the backlog holds an older message. Pub/Sub offers no surer test."""
    with explained(name):
        try:
            sample = pull_once(client, name, _SAMPLE_SECONDS)
        except DeadlineExceeded:
            return False
        if ack_ids := [one.ack_id for one in sample]:
            client.modify_ack_deadline(
                subscription=name, ack_ids=ack_ids, ack_deadline_seconds=0, **BRIEFLY
            )
    return any(one.message.publish_time.ToMilliseconds() < time_ms for one in sample)


def seek(client: SubscriberClient, name: str, time_ms: int) -> None:
    """Leaves waiting exactly the messages that were published from then on."""
    with explained(name):
        client.seek({"subscription": name, "time": datetime_of(time_ms)}, **BRIEFLY)
