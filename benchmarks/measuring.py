"""What the benchmarks share: the command, the `--small` flag, timing, and how to print a ratio."""

import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

BIDLIFT = str(Path(sys.executable).with_name("bidlift"))


def is_small(description: str | None) -> bool:
    parser = ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="Only show that it runs.")
    return parser.parse_args().small


def best_seconds(*works: Callable[[], object], turns: int = 3) -> list[float]:
    """The least time of each. They take turns, so that a busy moment slows them all."""
    best = [float("inf")] * len(works)
    for _ in range(turns):
        for number, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[number] = min(best[number], time.perf_counter() - started)
    return best


def report(what: str, ours: str, yardstick: str, ratio: float, target: str) -> None:
    print(
        f"{what}\n  {ours}, against {yardstick}: {ratio:.2f} times (target: {target})", flush=True
    )
