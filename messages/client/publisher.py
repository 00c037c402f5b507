"""The bidder's side of the three event streams."""

import atexit
import math
import uuid
from datetime import datetime, timedelta
from time import time_ns
from typing import Any, Self

import orjson

from ..errors import InputError
from ..wire.codecs import EVENT_SCHEMAS, Encoding, encode_datum, epoch_ms
from ..wire.connection import check_name
from .outbox import Linger, Outbox

_LINE = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
_DEFAULT_TIMEOUT = timedelta(minutes=1)
_BATCH_LINGER_SECONDS = 1.0
# A win's wait is taken out of `win_timeout`, which may be as short as a second.
_WIN_LINGER_SECONDS = 0.25
# Such events share only a request, which the job never sees.
_UNBATCHED_LINGER_SECONDS = 0.05


class EventPublisher:
    """Sends bids, wins and conversions to their topics, in batches, from a thread of its own.

    Any thread may call it, and no call but `flush` and `close` waits for the network. Through an
    outage, events wait in memory. None is dropped in silence: when the buffer is full, or Pub/Sub
    has refused some, the next call raises `PublishError`, which holds them. A `time` defaults to
    now. In batches, a price or value may be text as it came, such as a macro that was never filled
    in, and the pipeline reads it as it would in a file. Make the publisher after any fork.

    Args:
        bids, wins, conversions: Topics, as projects/P/topics/T. Give those that you send to.
        encoding: For topics that have a schema, their encoding. Each event is then one message.
        linger: How long an event waits for others to share its message. By default a second, and
            a quarter of that for a win. With an `encoding`, 50 ms.
        max_buffer_bytes: How much may wait to be sent.
    """

    def __init__(
        self,
        bids: str | None = None,
        wins: str | None = None,
        conversions: str | None = None,
        *,
        encoding: Encoding | None = None,
        linger: timedelta | None = None,
        max_buffer_bytes: int = 128 << 20,
    ) -> None:
        given = {"bids": bids, "wins": wins, "conversions": conversions}
        self._topics = {stream: topic for stream, topic in given.items() if topic is not None}
        for topic in self._topics.values():
            check_name(topic, "topics")
        if encoding not in (None, "avro", "json"):
            raise InputError(f"encoding must be avro, json or None, not {encoding!r}.")
        self._encoding: Encoding | None = encoding
        if linger is not None:
            waits = Linger(linger.total_seconds())
        elif encoding:
            waits = Linger(_UNBATCHED_LINGER_SECONDS)
        else:
            waits = Linger(_BATCH_LINGER_SECONDS, wins, _WIN_LINGER_SECONDS)
        self._outbox = Outbox(encoding is None, waits, max_buffer_bytes)
        atexit.register(self.close)

    def bid(
        self,
        auction_id: str,
        context: str,
        bid: float,
        *,
        user_id: str | None = None,
        campaign: str | None = None,
        holdout: bool = False,
        time: datetime | None = None,
    ) -> None:
        """Logs an opportunity. Log zero bids too: lost auctions are the control group."""
        event = {"auction_id": auction_id, "context": context, "bid": bid}
        self._add("bids", time, event, user_id=user_id, campaign=campaign, holdout=holdout or None)

    def win(
        self,
        auction_id: str,
        price: float | str | None = None,
        *,
        won: bool = True,
        min_to_win: float | None = None,
        loss_reason: int | str | None = None,
        time: datetime | None = None,
    ) -> None:
        """Logs a win notice, or with `won=False` a loss notice.

        Unless `won` is false, an OpenRTB `loss_reason` decides: 0 is a win, and any other a loss.
        """
        outcome = self._beyond_schema("win", "won", loss_reason=loss_reason)
        event = {"auction_id": auction_id, **(outcome if won and outcome else {"won": won})}
        self._add("wins", time, event, price=price, min_to_win=min_to_win)

    def conversion(
        self,
        user_id: str | None = None,
        value: float | str | None = None,
        *,
        auction_id: str | None = None,
        conversion_id: str | None = None,
        campaign: str | None = None,
        type: str | None = None,
        currency: str | None = None,
        line_id: str | None = None,
        time: datetime | None = None,
    ) -> None:
        """Logs a purchase or other action, whether or not its user saw an ad.

        Without a `value`, it is worth what `conversion_values` gives its `type`.
        """
        new = {"type": type, "currency": currency, "line_id": line_id}
        beyond = self._beyond_schema("conversion", "the value", **new)
        if isinstance(value, float) and not math.isfinite(value):
            # JSON would carry it as null, which means default_value.
            raise InputError(f"A conversion's value must be finite or None, not {value}.")
        # Pub/Sub may get a request twice, and only an id tells a repeat from a second purchase.
        event = {
            "conversion_id": uuid.uuid4().hex if conversion_id in (None, "") else conversion_id
        }
        optional = {"user_id": user_id, "auction_id": auction_id, "campaign": campaign}
        self._add("conversions", time, event, value=value, **beyond, **optional)

    def flush(self, timeout: timedelta | None = _DEFAULT_TIMEOUT) -> None:
        """Waits until Pub/Sub has every event so far. On a timeout it raises, and they wait on."""
        self._outbox.flush(None if timeout is None else timeout.total_seconds())

    def close(self, timeout: timedelta | None = _DEFAULT_TIMEOUT) -> None:
        """Flushes and disconnects. It also runs when Python exits."""
        atexit.unregister(self.close)
        self._outbox.close(None if timeout is None else timeout.total_seconds())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _beyond_schema(self, schema: str, instead: str, **fields: Any) -> dict[str, Any]:
        """Those of these fields that are given. Only a batch can carry them."""
        given = {name: value for name, value in fields.items() if value not in (None, "")}
        if given and self._encoding:
            name, value = next(iter(given.items()))
            raise InputError(
                f"The {schema} schema has no {name}, so encoding={self._encoding!r} cannot carry "
                f"{value!r}. Give {instead} instead, or publish without an encoding to a topic "
                "that has no schema."
            )
        return given

    def _add(
        self, stream: str, time: datetime | None, event: dict[str, Any], **optional: Any
    ) -> None:
        if stream not in self._topics:
            raise InputError(f"This publisher was given no topic for {stream}.")
        if time is not None and time.tzinfo is None:
            raise InputError(f"time {time} names no zone. Use one such as datetime.now(UTC).")
        event["time"] = time_ns() // 1_000_000 if time is None else epoch_ms(time)
        for name, value in optional.items():
            if value is not None:
                event[name] = value
        if self._encoding is None:
            data = _to_line(event)
        else:
            data = encode_datum(EVENT_SCHEMAS[stream], event, self._encoding)
        self._outbox.add(self._topics[stream], data)


def _to_line(event: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps(event, option=_LINE)
    except orjson.JSONEncodeError:
        # A request's JSON can hold lone surrogates, which UTF-8 cannot. A datum escapes them too.
        texts = {name: value for name, value in event.items() if isinstance(value, str)}
        escaped = {n: text.encode(errors="backslashreplace").decode() for n, text in texts.items()}
        return orjson.dumps(event | escaped, option=_LINE)
