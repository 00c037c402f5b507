"""Works on all of a machine's cores. NumPy, Arrow and the compiled loops release Python's lock."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

_MOST = 8
"""More would mostly wait for the lock, and each holds its own job's memory."""


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST)


class Threads:
    """Runs generators, and gives their outputs in the order in which they were handed in."""

    def __init__(self) -> None:
        self._cores = _cores()
        self._pool = ThreadPoolExecutor(self._cores)
        self._running: deque[Future[list[object]]] = deque()

    def run(self, job: Iterable[object]) -> Iterator[object]:
        """Starts a job. Gives the outputs of earlier ones, and waits while all cores are taken."""
        self._running.append(self._pool.submit(list, job))
        while self._running and (len(self._running) > self._cores or self._running[0].done()):
            yield from self._running.popleft().result()

    def finish(self, job: Iterable[object] = ()) -> Iterator[object]:
        """Gives all that is left. A last job that is the only one takes no thread."""
        if self._running:
            yield from self.run(job)
        else:
            yield from job
        while self._running:
            yield from self._running.popleft().result()
        self._pool.shutdown()
