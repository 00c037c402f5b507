"""Tells whoever listens to the logger `bidlift.progress` how much of each stage's work is done."""

import logging

LOGGER = logging.getLogger("bidlift.progress")
READING = "read"
"""The name of the work that comes before the stages."""


def expect(stage: str, size: float) -> None:
    """In any unit, so long as the stage's `Work` is in the same."""
    if size:
        LOGGER.debug(stage, extra={"expected": size})


class Work:
    """A part of what was expected."""

    def __init__(self, stage: str, size: float) -> None:
        self._stage, self.size, self._done = stage, size, 0.0

    def reach(self, done: float) -> None:
        if done > self._done:
            LOGGER.debug(self._stage, extra={"done": done - self._done})
            self._done = done
