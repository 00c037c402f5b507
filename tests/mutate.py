"""Breaks the statistics one line at a time, in a copy, and counts the breaks that the tests catch.

Each mutation is drawn at random: it flips a sign, or drops a factor or a divisor.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("outcomes", "market", "lift", "bidding")
FLIPPED = {ast.Add: ast.Sub, ast.Sub: ast.Add}


def mutations(path):
    """Each operation within a function's line, with what replaces it."""
    functions = (n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.FunctionDef))
    for node in dict.fromkeys(node for function in functions for node in ast.walk(function)):
        if not isinstance(node, ast.BinOp) or node.lineno != node.end_lineno:
            continue
        if isinstance(getattr(node.right, "value", None), float) and node.right.value <= 1e-6:
            continue  # It only guards a division.
        if type(node.op) in FLIPPED:
            yield path, node, ast.BinOp(node.left, FLIPPED[type(node.op)](), node.right)
        elif isinstance(node.op, ast.Mult | ast.Div):
            yield path, node, node.left


def is_caught(path, copy):
    """The module's own tests run first, if it has some, and then all those of the statistics."""
    tests = ROOT / "tests" / "models"
    own = tests / path.parent.name / f"test_{path.name}"
    others = [tests / folder for folder in (*FOLDERS, "campaign", "returns")]
    command = [sys.executable, "-m", "pytest", "-xq", "--timeout=60", "-p", "no:cacheprovider"]
    options = {"env": os.environ | {"PYTHONPATH": str(copy)}, "capture_output": True}
    suites = [[own], others] if own.exists() else [others]
    runs = (subprocess.run([*command, *paths], **options) for paths in suites)
    statuses = (run.returncode for run in runs if run.returncode)
    status = next(statuses, 0)
    assert status in (0, 1), f"pytest could not run: status {status}"
    return status == 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    paths = [path for folder in FOLDERS for path in sorted((ROOT / "models" / folder).glob("*.py"))]
    possible = [mutation for path in paths for mutation in mutations(path)]
    caught = 0
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(ROOT / "models", Path(copy, "bidlift", "models"))
        assert not is_caught(paths[1], copy), "the tests fail with no mutation"
        for path, old, new in random.Random(args.seed).sample(possible, args.count):
            target, lines = (
                Path(copy, "bidlift", path.relative_to(ROOT)),
                path.read_bytes().split(b"\n"),
            )
            line = lines[old.lineno - 1]
            text = f"({ast.unparse(new)})".encode()
            lines[old.lineno - 1] = line[: old.col_offset] + text + line[old.end_col_offset :]
            target.write_bytes(b"\n".join(lines))
            if is_caught(path, copy):
                caught += 1
            else:
                place = f"{path.relative_to(ROOT)}:{old.lineno}"
                print(f"missed {place}: {ast.unparse(old)} -> {ast.unparse(new)}", flush=True)
            shutil.copy(path, target)
    print(f"{caught} of {args.count} mutations caught")


if __name__ == "__main__":
    main()
