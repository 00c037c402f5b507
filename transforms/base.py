"""What all of the graph's transforms share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import apache_beam as beam
from apache_beam.typehints.decorators import IOTypeHints

from ..models.base.remedies import Remedies
from ..models.base.rules import Rules
from .envelopes import EnvelopeWriter

In = TypeVar("In")
Out = TypeVar("Out")


@dataclass(frozen=True)
class GraphConfig:
    rules: Rules
    envelopes: EnvelopeWriter = EnvelopeWriter()
    snapshots: bool = False
    """Whether each stage gives up its state when the input ends."""
    remedies: Remedies = Remedies()
    live: bool = False
    """Whether bounded input is a slice of a stream, whose silence says something."""
    campaigns: tuple[str, ...] = ()
    """Those that earlier runs have had bids for."""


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
