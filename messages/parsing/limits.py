"""How large input may be. Each limit is far above real use, and listed in docs/events.md."""

MEGABYTE = 1 << 20

FIELD_BYTES = 1024
LINE_BYTES = MEGABYTE
HEADER_BYTES = 100_000
LINES_PER_ROW = 100
LINES_ABOVE_HEADER = 100
NESTING = 32
JSON_VALUES = 4_000_000
AMOUNT = 1e15

MESSAGE_BYTES = 10 * MEGABYTE
MESSAGE_EVENTS = 250_000
DECOMPRESSED_MESSAGE_BYTES = 32 * MEGABYTE

WHOLE_BYTES = 64 * MEGABYTE
"""The most that is decoded in one piece: an Avro block, or a file that is one JSON array."""

COMPRESSION_RATIO = 500
"""How many times its stored size a file may grow to, once it is past `WHOLE_BYTES`."""

RAW_CHARACTERS = 2000
BLOCK_ROWS = 250_000
