"""What all of the graph's transforms share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import apache_beam as beam
from apache_beam.typehints.decorators import IOTypeHints

from ...models.joins.assignments import Assignments
from ...models.rules.remedies import Remedies
from ...models.rules.rules import Rules
from .envelopes import EnvelopeWriter

In = TypeVar("In")
Out = TypeVar("Out")


@dataclass(frozen=True)
class GraphConfig:
    rules: Rules
    envelopes: EnvelopeWriter = EnvelopeWriter()
    checkpoint: str = ""
    """Where the stages' state is saved. With none, they give no snapshots."""
    launch: int = 1
    """Tells this launch from the one that it updates, and from any other."""
    save_every_ms: int = 0
    """How often a stream saves. It also does when it ends, as bounded input does."""
    resumed_ms: int = 0
    """The time of the save that this run goes on from."""
    counted_ms: int = 0
    """That save has counted every message that was published by then."""
    remedies: Remedies = Remedies()
    live: bool = False
    """Whether bounded input is a slice of a stream, whose silence says something."""
    is_whole: bool = False
    """Whether bounded input is all that there will be, so that nothing waits for a later run."""
    campaigns: tuple[str, ...] = ()
    """Those that earlier runs have had bids for."""
    assignments: Callable[[], Assignments] | None = None

    @property
    def listed(self) -> Assignments | None:
        return self.assignments() if self.assignments else None

    def saves_at(self, time_ms: int) -> bool:
        """Every key of every stage decides this alike, which makes a save one consistent cut."""
        every_ms, round_ms = self.save_every_ms, self.rules.round_ms
        return every_ms > 0 and time_ms > self.resumed_ms and time_ms % every_ms < round_ms


class Transform(beam.PTransform[In, Out]):
    """A transform that follows a set of rules."""

    def __init__(self, rules: Rules | GraphConfig) -> None:
        super().__init__()
        self.config = rules if isinstance(rules, GraphConfig) else GraphConfig(rules)

    if TYPE_CHECKING:
        # Beam leaves `|` untyped. With this, a type checker refuses stages that are wired wrongly.
        def __ror__(self, left: In, label: str | None = None) -> Out: ...

    def default_type_hints(self) -> IOTypeHints:
        """Beam would take the annotations of `expand` for those of elements, and warn."""
        return IOTypeHints.empty()
