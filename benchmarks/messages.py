"""One Avro message an event, from bytes to settled auctions, beside fastavro's decoding alone."""

import io
import tempfile
from pathlib import Path

import apache_beam as beam
import fastavro
from measuring import best_seconds, is_small, report

from bidlift.messages.reading.payloads import Message
from bidlift.messages.wire.codecs import encode_datum, schema
from bidlift.pipeline.beam.runners import Runner
from bidlift.pipeline.beam.sources import ReadMicroBatch
from bidlift.transforms import Clock, ParseEvents, Rules, SettleAuctions

RULES = Rules(auction="second_price", max_bid=10)
START_MS = 1_767_225_600_000


def make_messages(auctions: int) -> dict[str, list[Message]]:
    made: dict[str, list[Message]] = {"bid": [], "win": []}
    for number in range(auctions):
        event = {"auction_id": f"auction-{number:012}", "time": START_MS + number}
        fields = {"context": f"c{number % 24}", "bid": 2.5, "user_id": f"user-{number % 50_021}"}
        for kind, record in ("bid", event | fields), ("win", event | {"price": 1.5}):
            if kind == "bid" or number % 2:
                data = encode_datum(kind, record, "avro")
                made[kind].append(Message(data, START_MS + number, str(number)))
    return made


def decode(messages: dict[str, list[Message]]) -> None:
    for kind, own in messages.items():
        parsed = schema(kind)
        for message in own:
            fastavro.schemaless_reader(io.BytesIO(message.data), parsed, None)


def settle(messages: dict[str, list[Message]]) -> None:
    """Through Beam, with one element a message. Building and starting the pipeline counts too."""
    with tempfile.TemporaryDirectory() as folder, Runner.chosen_by([]).pipeline() as pipeline:
        events = tuple(
            pipeline | ReadMicroBatch(own, Path(folder, kind)) | ParseEvents(f"{kind}s", RULES)
            for kind, own in messages.items()
        )
        clock = events | Clock(RULES, START_MS + 86_400_000)
        _ = ((*events, clock) | SettleAuctions(RULES)).auctions | beam.Map(len)


def main() -> None:
    messages = make_messages(2000 if is_small(__doc__) else 400_000)
    seconds = best_seconds(lambda: settle(messages), lambda: decode(messages), turns=2)
    ours, theirs = (sum(map(len, messages.values())) / one for one in seconds)
    what = "One Avro message an event, from bytes to settled auctions"
    report(what, f"{ours:,.0f}/s", f"{theirs:,.0f}/s for fastavro", ours / theirs, "at least 0.5")


if __name__ == "__main__":
    main()
