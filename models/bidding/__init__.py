"""Where a bid is chosen (`policies`), shaded and paced, and becomes a row of the bid table."""
