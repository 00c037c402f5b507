"""100 million events over 60 days, with a window of three, beside a quarter as many in 15 days.

It needs about 20 GB free in the temporary folder.
"""

import tempfile
from pathlib import Path

from measuring import Run, is_small, replay, report, simulate

AUCTIONS_PER_ROUND = 268_000


def replay_days(days: int, auctions: int) -> Run:
    market = "--market delayed_dozen --auction second_price --contexts 24"
    with tempfile.TemporaryDirectory() as folder:
        config = simulate(Path(folder), f"{market} --rounds {4 * days} --auctions {auctions}")
        return replay(config, "--attribution_window=3d")


def main() -> None:
    auctions = 50 if is_small(__doc__) else AUCTIONS_PER_ROUND
    short, long = (replay_days(days, auctions) for days in (15, 60))
    what, grown = f"{long.events:,} events over 60 days", long.events / short.events
    theirs = f"{short.seconds:.0f} s for {short.events:,} in 15"
    report(
        what, f"{long.seconds:.0f} s", theirs, long.seconds / short.seconds, f"at most {grown:.1f}"
    )
    ours, theirs = (f"{run.gigabytes:.2f} GB" for run in (long, short))
    report("Their peak memory", ours, theirs, long.gigabytes / short.gigabytes, "under 4 GB")


if __name__ == "__main__":
    main()
