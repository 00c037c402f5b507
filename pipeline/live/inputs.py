"""The streams' subscriptions, read together."""

from collections.abc import Mapping
from typing import Self

from google.pubsub_v1 import Subscription

from ...messages.errors import InputError
from ...messages.wire.connection import subscriber_client
from ..pubsub.topics import open_subscription
from ..settings.declared import Settings
from .journal import Journal
from .reader import Reader


def find_subscriptions(settings: Settings) -> dict[str, Subscription]:
    """Each stream's subscription. Raises InputError for one that cannot bring all its events."""
    with subscriber_client() as client:
        found = {name: open_subscription(client, place) for name, place in settings.inputs.items()}
    readers: dict[str, str] = {}
    for stream, subscription in found.items():
        if (other := readers.setdefault(subscription.name, stream)) != stream:
            raise InputError(
                f"{other} and {stream} would each get only a part of {subscription.name}. "
                "Give each a subscription of its own."
            )
        if subscription.topic == "_deleted-topic_":
            raise InputError(
                f"The topic of {subscription.name} has been deleted. "
                "Delete the subscription too, and make both again with `bidlift topics`."
            )
    return found


class Inputs:
    """Fills the journal from the subscriptions while it is entered."""

    def __init__(
        self, subscriptions: Mapping[str, Subscription], journal: Journal, settings: Settings
    ) -> None:
        self._client = subscriber_client()
        self._readers = [
            Reader(stream, subscription, self._client, journal, settings)
            for stream, subscription in subscriptions.items()
        ]

    def watermark_ms(self) -> int:
        """The journal has had all that was published up to this time. Zero until it is known."""
        for reader in self._readers:
            if reader.error:
                raise reader.error
        return min(reader.watermark.time_ms for reader in self._readers)

    def __enter__(self) -> Self:
        for reader in self._readers:
            reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        for reader in self._readers:
            reader.stopping.set()
        self._client.transport.close()
        for reader in self._readers:
            reader.join()
