"""Every setting of a run. A field is at once a TOML key, a flag and a template parameter."""

import os
from dataclasses import MISSING, Field, dataclass, fields
from datetime import datetime, timedelta
from typing import Any, Literal

from ...messages.errors import InputError
from ...messages.reading.layout import SINGULAR, Layout
from ...models.rules.rules import Rules, setting
from ..storage.paths import is_remote, pubsub_kind
from .context_parts import context_names
from .notation import format_value, spelled

STREAMS = ("bids", "wins", "conversions")
INPUTS = (*STREAMS, "losses")
SOURCES = (*INPUTS, "assignments")
"""All that is read: the streams of events, and the list of a test's users."""
OUTPUT_TOPICS = ("bid_topic", "lift_topic", "rejected_topic")
FOLDERS = ("out", "checkpoint")
MOMENTS = ("as_of", "format_1_until")
_CAMPAIGNS_MEANING = 'Overrides for single campaigns, as JSON: {"shoes": {"max_bid": 4}}.'


@dataclass(frozen=True, kw_only=True)
class Settings(Rules):
    """The rules, and where events come from and rows go. Checked when made."""

    bids: str = setting(
        "Bid events: a file, folder or glob, local or gs://, or a Pub/Sub topic or subscription."
    )
    wins: str = setting("Win and loss notices, given like bids.")
    conversions: str = setting("Conversions, given like bids.")
    losses: str | None = setting("Loss notices that come apart from the wins.", None)
    assignments: str | None = setting(
        "A file of user_id, holdout and optionally time, for a test that split a list of users.",
        None,
    )
    out: str | None = setting("The folder for the output files.", None)
    bid_topic: str | None = setting("The topic for bid rows.", None)
    lift_topic: str | None = setting("The topic for lift summaries.", None)
    rejected_topic: str | None = setting("The topic for events that were not used.", None)
    topic_encoding: Literal["avro", "json"] = setting("How output topics are encoded.", "avro")
    checkpoint: str | None = setting("The folder to resume from and save to.", None)
    checkpoint_every: timedelta = setting(
        "How often a Dataflow stream saves.", timedelta(hours=6), at_least=timedelta(seconds=1)
    )
    keep_checkpoints: int = setting(
        "How many earlier saves `bidlift rollback` can return to.", 7, at_least=0
    )
    bids_per_second: float | None = setting(
        "A Dataflow stream's peak traffic. A launch checks its shards and memory against it.",
        None,
        above=0,
    )
    listen: str | None = setting(
        "PORT or HOST:PORT, where a local live job serves the bid table over HTTP.", None
    )
    token_file: str | None = setting(
        "A file that holds the server's bearer token, if BIDLIFT_TOKEN does not.", None
    )
    no_token: bool = setting("Serve with no bearer token, even to other machines.", False)
    stale_after: timedelta | None = setting(
        "The age at which the served table is stale. By default three rounds, and at least 90m.",
        None,
        above=timedelta(0),
    )
    strict: bool = setting("Exit with status 3 if the run ends with a warning.", False)
    as_of: datetime | None = setting(
        "When a replay of files ends, if not at the last event. Later events are rejected.", None
    )
    bid_columns: str = setting("Where the bids' fields are, as field=column,...", "")
    win_columns: str = setting("Where the wins' fields are, as field=column,...", "")
    conversion_columns: str = setting("Where the conversions' fields are, as field=column,...", "")
    loss_columns: str = setting("Where the losses' fields are, if not as in win_columns.", "")
    assignment_columns: str = setting("Where the assignments' fields are, like bid_columns.", "")
    bid_filter: str = setting("The rows that are bids, as column=value|value,column!=value", "")
    win_filter: str = setting("The rows that are win or loss notices, like bid_filter.", "")
    conversion_filter: str = setting("The rows that are conversions, like bid_filter.", "")
    loss_filter: str = setting("The rows of losses that are loss notices, like bid_filter.", "")
    context_parts: str = setting(
        "Names for the pieces of a context between +, as in city,site. "
        "By default, the columns that bid_columns joins.",
        "",
    )
    bid_timezone: str | None = setting("The zone of the bids' times, if not timezone.", None)
    win_timezone: str | None = setting("The zone of the wins' times, if not timezone.", None)
    conversion_timezone: str | None = setting(
        "The zone of the conversions' times, if not timezone.", None
    )
    time_format: str | None = setting("A strptime pattern for times such as 03/04/2026.", None)
    decimal_mark: Literal[".", ","] | None = setting(
        "The decimal mark, for amounts such as 1,234 that leave it open.", None
    )
    encoding: str | None = setting("The encoding of text files, if it cannot be told.", None)

    def __post_init__(self) -> None:
        for name in (*SOURCES, *FOLDERS):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, os.path.expanduser(path))
        try:
            super().__post_init__()
        except ValueError as error:
            raise InputError(str(error)) from None
        self._check_inputs()
        self._check_outputs()
        context_names(self.context_parts, self.bid_columns)

    @property
    def live(self) -> bool:
        """Whether the inputs are Pub/Sub topics or subscriptions."""
        return pubsub_kind(self.bids) is not None

    @property
    def is_local(self) -> bool:
        """Whether all that is read and written is on this machine's disks."""
        places = (getattr(self, name) for name in (*SOURCES, *FOLDERS, *OUTPUT_TOPICS))
        return not any(is_remote(place) or pubsub_kind(place) for place in places if place)

    @property
    def inputs(self) -> dict[str, str]:
        """Where each stream is. Losses are among them only if they come apart."""
        return {stream: place for stream in INPUTS if (place := getattr(self, stream)) is not None}

    def layout(self, stream: str) -> Layout:
        """How to read one of the `inputs`, or the assignments."""
        shared = {f.name: getattr(self, f.name) for f in fields(Layout) if f.name in DECLARED}
        if stream == "assignments":
            return Layout(stream, columns=self.assignment_columns, **shared)
        own, like = SINGULAR[stream], SINGULAR["wins" if stream == "losses" else stream]
        zone = getattr(self, f"{like}_timezone")
        shared["timezone"], shared["has_own_zone"] = (
            zone or self.timezone,
            zone not in (None, "UTC"),
        )
        shared["assumes_zone"] = not zone and self.timezone == "UTC"
        columns = getattr(self, f"{own}_columns") or getattr(self, f"{like}_columns")
        return Layout(stream, columns=columns, filter=getattr(self, f"{own}_filter"), **shared)

    def to_json(self) -> dict[str, Any]:
        """Every setting, written as in a config file."""
        written = {name: format_value(getattr(self, name)) for name in DECLARED}
        return written | {"campaigns": {name: dict(own) for name, own in self.campaigns.items()}}

    def _check_inputs(self) -> None:
        for stream, place in self.inputs.items():
            self.layout(stream)
            if not place.strip():
                raise InputError(f"{stream} is empty. Give a file, or a topic or subscription.")
            if (pubsub_kind(place) is not None) != self.live:
                raise InputError(
                    "bids, wins and conversions must be all files or all Pub/Sub names "
                    "(projects/P/topics/T or projects/P/subscriptions/S), "
                    f"but bids is {self.bids} and {stream} is {place}."
                )
        if self.assignments:
            self.layout("assignments")
            if pubsub_kind(self.assignments) or self.join_on != "user_id":
                raise InputError("assignments must be a file, and needs join_on user_id.")
        if self.live and self.as_of is not None:
            raise InputError("as_of ends a replay of files. Leave it out when reading Pub/Sub.")
        for name in MOMENTS:
            if (time := getattr(self, name)) is not None and time.tzinfo is None:
                raise InputError(f"{name} needs a time zone.")

    def _check_outputs(self) -> None:
        topics = {name: topic for name in OUTPUT_TOPICS if (topic := getattr(self, name))}
        if not self.out and not topics:
            raise InputError("The results have nowhere to go. Give --out FOLDER or --bid_topic.")
        if self.listen and not (self.out or self.bid_topic):
            raise InputError("listen serves what out or bid_topic gets. Give one of them.")
        if self.strict and not (self.out or self.checkpoint or self.live):
            raise InputError("strict reads the warnings from out or checkpoint. Give one of them.")
        for name, topic in topics.items():
            if pubsub_kind(topic) != "topics":
                raise InputError(f"{name} must look like projects/P/topics/T, not {topic!r}.")
            if topic in self.inputs.values():
                raise InputError(f"{name} is also an input, {topic}. Give it a topic of its own.")
        for name in FOLDERS:
            if pubsub_kind(getattr(self, name) or ""):
                raise InputError(f"{name} must be a folder, not a Pub/Sub name.")


def _required_first(declared: Field[Any]) -> tuple[bool, bool]:
    return not is_required(declared), declared.name in Rules.__dataclass_fields__


def is_required(declared: Field[Any]) -> bool:
    return declared.default is MISSING and declared.default_factory is MISSING


def meaning(declared: Field[Any]) -> str:
    return _CAMPAIGNS_MEANING if declared.name == "campaigns" else declared.metadata["meaning"]


def help_for(declared: Field[Any]) -> str:
    if is_required(declared):
        return f"{meaning(declared)} Required."
    if declared.default in (None, "", MISSING):
        return meaning(declared)
    return f"{meaning(declared)} Default: {spelled(declared.default)}."


DECLARED = {declared.name: declared for declared in sorted(fields(Settings), key=_required_first)}
