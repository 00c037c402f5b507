"""The Beam transforms. `LearnBids` is the whole graph, and the others are its stages."""

from ..models.rules.rules import Rules
from .clock import Clock
from .events import ParseEvents
from .graph import LearnBids
from .joins import AttributeConversions, DropRepeatedConversions, SettleAuctions
from .learning import PoolByCampaign, UpdatePosteriors

__all__ = [
    "AttributeConversions",
    "Clock",
    "DropRepeatedConversions",
    "LearnBids",
    "ParseEvents",
    "PoolByCampaign",
    "Rules",
    "SettleAuctions",
    "UpdatePosteriors",
]
