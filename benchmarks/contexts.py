"""Many contexts: one round beside the first release's, and a month of hourly rounds.

The first needs the project's git history, and leaves out the start of Python and Beam.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from measuring import best_seconds, is_small, replay, report, simulate

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "3eaca22"
SECOND_RUN = """
import sys, time
from bidlift.pipeline.cli import main
for config in sys.argv[1:]:
    started = time.perf_counter()
    assert main(["run", "--config", config]) == 0
print(time.perf_counter() - started)
"""


def one_round_of(contexts: int, scratch: Path) -> Path:
    sizes = f"--rounds 1 --contexts {contexts} --auctions {20 * contexts}"
    config = simulate(scratch / str(contexts), f"--market paper --auction first_price {sizes}")
    # The first release has no such setting.
    config.write_text(config.read_text().replace("random_bids = true", ""))
    return config


def seconds_after_warming(configs: list[Path], env: dict[str, str], cwd: Path) -> float:
    command = [sys.executable, "-c", SECOND_RUN, *configs]
    said = subprocess.run(command, env=os.environ | env, cwd=cwd, check=True, capture_output=True)
    return float(said.stdout.split()[-1])


def one_round(contexts: int, scratch: Path) -> None:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"One round is skipped: its yardstick is commit {FIRST_RELEASE}, which is not here.")
        return
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / "release" / "bidlift", filter="data")
    (scratch / "release" / "bidlift" / "__init__.py").touch()
    # Each version first runs a small round, which compiles its loops.
    configs = [one_round_of(size, scratch) for size in (contexts // 10, contexts)]
    versions = {}, {"PYTHONPATH": str(scratch / "release")}
    turns = [[seconds_after_warming(configs, env, scratch) for env in versions] for _ in range(2)]
    now, then = map(min, zip(*turns, strict=True))
    what = f"One round of {contexts:,} contexts, through Beam"
    report(what, f"{now:.1f} s", f"{then:.1f} s at {FIRST_RELEASE}", now / then, "at most 0.1")


def hourly_rounds(contexts: int, days: int, auctions_a_day: int, scratch: Path) -> None:
    market = "--market delayed_dozen --auction second_price"
    sizes = f"{market} --rounds {4 * days} --auctions {auctions_a_day // 4} --contexts"
    many, few = (simulate(scratch / f"month-{size}", f"{sizes} {size}") for size in (contexts, 20))
    hourly, daily = best_seconds(
        partial(replay, many, "--round=1h", "--history_every=1d"),
        partial(replay, few, "--round=1d"),
        turns=2,
    )
    what = f"{days} days of {contexts:,} contexts in hourly rounds, with a table a day"
    yardstick = f"{daily:.1f} s for 20 contexts in daily rounds"
    report(what, f"{hourly:.1f} s", yardstick, hourly / daily, "under 4")


def main() -> None:
    small = is_small(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        one_round(100 if small else 10_000, Path(scratch))
        hourly_rounds(*(30, 2, 1000) if small else (1000, 30, 32_000), Path(scratch))


if __name__ == "__main__":
    main()
