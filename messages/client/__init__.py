"""What runs inside a bidder: the bid table with its subscriber, and the event publisher."""
