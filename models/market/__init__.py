"""What it takes to win: the highest rival bid, as a win curve for each context."""
