"""One round of 10,000 contexts through Beam, beside one of 1,000. Start-up is not counted."""

import tempfile
from functools import partial
from pathlib import Path

from measuring import best_seconds, is_small, report

from bidlift.pipeline.beam.graph import run
from bidlift.pipeline.simulator.files import save_market
from bidlift.simulation import Setup, make_market
from bidlift.simulation.study.loop import logs


def one_round(contexts: int, folder: Path) -> partial[bool]:
    setup = Setup(auction="first_price", rounds=1, contexts=contexts, auctions=20 * contexts)
    market = make_market("paper", setup)
    folder.mkdir()
    settings, _ = save_market(market, logs(market), folder, "csv", folder / "out")
    return partial(run, settings, [])


def main() -> None:
    few = 10 if is_small(__doc__) else 1000
    with tempfile.TemporaryDirectory() as folder:
        runs = (one_round(size, Path(folder, str(size))) for size in (10 * few, few))
        many, some = best_seconds(*runs, turns=2)
    what = f"One round of {10 * few:,} contexts, through Beam"
    report(what, f"{many:.1f} s", f"{some:.1f} s for {few:,}", many / some, "at most 11")


if __name__ == "__main__":
    main()
