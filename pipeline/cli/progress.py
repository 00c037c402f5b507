"""Shows how far a long local run has come, and how long its present step will still take."""

import logging
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm

from ...transforms.runtime.progress import LOGGER, READING

_STEPS = {
    READING: "reading the files",
    "settle": "joining bids with wins",
    "attribute": "crediting conversions",
    "combine": "adding up the shards",
    "pool": "going through the rounds",
    "account": "solving for the account",
    "priors": "pooling the contexts",
    "update": "updating the contexts",
}
"""By stage. The others take next to no time."""
_TELLING_SECONDS = 1.0
"""A step's pace says nothing before it has run this long."""


class ProgressLine(logging.Handler):
    """On a terminal one line is redrawn. Elsewhere a line is added now and then."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._stream, self._clock, self._redraws = stream, clock, stream.isatty()
        self._expected, self._done, self._seconds = (defaultdict(float) for _ in range(3))
        self._heard_at = clock()
        self._due = self._heard_at + (1 if self._redraws else 10)

    def emit(self, record: logging.LogRecord) -> None:
        stage, now, done = record.msg, self._clock(), getattr(record, "done", 0)
        self._expected[stage] += getattr(record, "expected", 0)
        self._done[stage] += done
        # The runner may take turns between stages, so each has a clock of its own.
        self._seconds[stage] += now - self._heard_at
        self._heard_at = now
        if done and now >= self._due and stage in _STEPS and self._expected[stage]:
            self._due, text = now + (0.2 if self._redraws else 10), self._text(stage)
            self._stream.write(f"\r{text}\x1b[K" if self._redraws else f"{text}\n")
            self._stream.flush()

    def erase(self) -> None:
        if self._redraws:
            self._stream.write("\r\x1b[K")

    def _text(self, stage: str) -> str:
        share, seconds = min(self._done[stage] / self._expected[stage], 1), self._seconds[stage]
        number = list(_STEPS).index(stage) + 1
        text = f"Step {number} of {len(_STEPS)}, {_STEPS[stage]}: {int(100 * share)}%"
        if seconds < _TELLING_SECONDS or share == 1:
            return text
        return f"{text}, {tqdm.format_interval(seconds * (1 / share - 1))} left of it"


@contextmanager
def showing_progress() -> Iterator[None]:
    line = ProgressLine(sys.stderr)
    LOGGER.setLevel(logging.DEBUG)
    LOGGER.propagate = False
    LOGGER.addHandler(line)
    try:
        yield
    finally:
        LOGGER.removeHandler(line)
        line.erase()
