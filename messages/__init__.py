"""What a bidder needs: schemas, codecs, an event publisher and a bid-table client.

`wire` defines what travels over Pub/Sub. On top of it, `client` publishes a bidder's events and
subscribes to its bids, and `parsing` reads those events, or log files, for the pipeline.
"""

from .client.bid_table import BidTable, Offer
from .client.outbox import PublishError
from .client.publisher import EventPublisher
from .errors import InputError
from .wire.codecs import decode_row
from .wire.rows import BidRow, LiftSummary, Rejected

__all__ = [
    "BidRow",
    "BidTable",
    "EventPublisher",
    "InputError",
    "LiftSummary",
    "Offer",
    "PublishError",
    "Rejected",
    "decode_row",
]
