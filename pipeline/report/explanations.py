"""Plain words that the page and the terminal share."""

UNITS = {
    "cpm": "per thousand impressions",
    "impression": "per impression",
    "cpm_micros": "in micros per thousand impressions",
    "impression_micros": "in micros per impression",
}

NO_ROWS = (
    "No auction has settled, so there is no bid table. A bid settles win_timeout after it "
    "arrives; a replay ends at as_of, or else at its last event."
)


def listed(names: list[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")
