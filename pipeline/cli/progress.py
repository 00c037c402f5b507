"""Shows how far a long local run has come."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class _Line(logging.Handler):
    """On a terminal one line is redrawn. Elsewhere a line is added now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._done: Counter[str] = Counter()
        self._redraws = sys.stderr.isatty()
        self._due = time.monotonic() + (1 if self._redraws else 10)

    def emit(self, record: logging.LogRecord) -> None:
        self._done[record.msg] += getattr(record, "done", 1)
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + (0.2 if self._redraws else 10)
            text = f"{self._done[record.msg]:,} {record.msg}..."
            print(f"\r{text}\x1b[K" if self._redraws else f"{text}\n", end="", file=sys.stderr)

    def erase(self) -> None:
        if self._redraws:
            print("\r\x1b[K", end="", file=sys.stderr)


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, line = logging.getLogger("bidlift.progress"), _Line()
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(line)
    try:
        yield
    finally:
        logger.removeHandler(line)
        line.erase()
