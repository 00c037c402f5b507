"""How long Chromium takes to open a report of 10,000 contexts, beside one of ten."""

import sys
import tempfile
from pathlib import Path

from measuring import is_small, report

from bidlift.pipeline.report import write_report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browser import BROWSER, visit
from out_folders import learning_rows, statement, write_folder

LAID_OUT = "document.body.offsetHeight; return performance.now() / 1000;"


def seconds_to_open(contexts: int) -> float:
    """From the start of loading until the page's script has run and it is laid out."""
    changes = [(f"site-{n}", 3.0, 1.0, contexts - n) for n in range(contexts)]
    with tempfile.TemporaryDirectory() as scratch:
        rows, statements = learning_rows(contexts, 3), [statement(changes=changes)]
        write_report(write_folder(Path(scratch), rows, statements=statements))
        return max(visit(Path(scratch, "report.html"), LAID_OUT) for _ in range(3))


def main() -> None:
    contexts = 100 if is_small(__doc__) else 10_000
    if not BROWSER:
        print("The report's benchmark is skipped: it needs Chromium.")
        return
    many, few = seconds_to_open(contexts), seconds_to_open(10)
    what = f"The report of {contexts:,} contexts, at its slowest of three"
    report(what, f"{many:.2f} s", f"{few:.2f} s for ten", many / few, "under 2 s")


if __name__ == "__main__":
    main()
