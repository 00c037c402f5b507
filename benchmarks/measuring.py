"""What the benchmarks share: the commands, the `--small` flag, timing, and how to print a ratio."""

import json
import os
import subprocess
import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

BIDLIFT = str(Path(sys.executable).with_name("bidlift"))


class Run(NamedTuple):
    events: int
    seconds: float
    gigabytes: float


def simulate(folder: Path, flags: str) -> Path:
    """Gives the config that replays the logs."""
    command = [BIDLIFT, "simulate", *flags.split(), "--out", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "config.toml"


def replay(config: Path, *flags: str) -> Run:
    """From start to end. A child's peak memory starts from its parent's, so call it early."""
    command, started = [BIDLIFT, "run", f"--config={config}", *flags], time.perf_counter()
    job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    ledger = json.loads((config.parent / "out" / "summary.json").read_text())
    return Run(sum(line["read"] for line in ledger.values()), seconds, usage.ru_maxrss / 1e6)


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
