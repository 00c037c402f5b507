"""Simulated markets, bidding methods and the study that compares them.

`markets` draws auctions whose truth is known, `methods` bids in them and learns from the events,
and `study` runs the two in a loop and scores each method against the truth.
"""

from .markets.auctions import Auctions, Purchases
from .markets.audience import Audience
from .markets.catalog import make_market
from .markets.delays import Delays
from .markets.events import Events
from .markets.market import Market, Schedule, Setup
from .markets.prices import Gumbel, Histogram
from .markets.truth import Truth
from .markets.users import UserMarket
from .methods.journal import Journal
from .methods.learner import Bidlift
from .methods.policy import Advice, Briefing, Policy
from .study.epochs import Case, run_study
from .study.loop import Loop
from .study.summary import Result

__all__ = [
    "Advice",
    "Auctions",
    "Audience",
    "Bidlift",
    "Briefing",
    "Case",
    "Delays",
    "Events",
    "Gumbel",
    "Histogram",
    "Journal",
    "Loop",
    "Market",
    "Policy",
    "Purchases",
    "Result",
    "Schedule",
    "Setup",
    "Truth",
    "UserMarket",
    "make_market",
    "run_study",
]
