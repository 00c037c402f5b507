"""How large input may be. Each limit is far above real use, and listed in docs/events.md."""

MEGABYTE = 1 << 20

FIELD_BYTES = 1024
ROW_BYTES = MEGABYTE
HEADER_BYTES = 100_000
LINES_ABOVE_HEADER = HEADERS = 100
AMOUNT = 1e15
MESSAGE_BYTES, DECOMPRESSED_MESSAGE_BYTES = 10 * MEGABYTE, 32 * MEGABYTE
MESSAGE_EVENTS, MESSAGE_VALUES = 250_000, 4_000_000
AVRO_BLOCK_BYTES, AVRO_BLOCK_RECORDS = 64 * MEGABYTE, 1_000_000
RAW_CHARACTERS = 2000
BLOCK_BYTES, BLOCK_ROWS = 12 * MEGABYTE, 250_000


def expanded(stored_bytes: int) -> int:
    """The most that so many compressed bytes may grow to."""
    return max(64 * MEGABYTE, 500 * stored_bytes)
