"""What runs inside a bidder: the bid table that it follows, and the publisher of its events."""
