"""Compare bidding methods on simulated markets whose truth is known."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ....messages.errors import InputError
from ...settings.notation import printable

if TYPE_CHECKING:
    from ....simulation.study.catalog import Study


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--auction", required=True, choices=("first_price", "second_price"))
    add("--out", required=True, metavar="DIR", help="The folder for study.json and the plots.")
    add(
        "--market",
        default="paper",
        metavar="NAME",
        help="paper (the default), greedy or sparse, to compare methods; delayed, overlap, "
        "confounded, floors, budget, parts or fixed_price, to see one remedy on and off; "
        "bidders, bidders_closed_loop, thin, loyal, retargeted or shared_score, to test bidlift "
        "against real bidders' habits; or your own as module:name.",
    )
    add("--epochs", type=int, metavar="N", help="Draws of the market. The paper's default is 200.")
    add("--methods", nargs="+", metavar="NAME", help="Play these in place of the study's own.")
    add(
        "--policy",
        action="append",
        default=[],
        metavar="MODULE:NAME",
        help="Play a method of your own as well. May be repeated.",
    )
    add("--prices", nargs="+", metavar="FILE", help="Price histograms for the floors market.")
    add("--rounds", type=int, metavar="N", help="Rounds in an epoch.")
    add("--auctions", type=int, metavar="N", help="Auctions in a round.")
    add("--contexts", type=int, metavar="N", help="How many contexts.")
    add("--seed", type=int, default=0, metavar="N", help="The same seed gives the same figures.")
    add("--workers", type=int, metavar="N", help="Processes. Default: one for each core.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ....simulation.markets.market import Setup
    from ....simulation.study.epochs import run_study
    from ....simulation.study.plots import write_plots
    from ....simulation.study.results import format_table, write_json
    from ...simulator.files import local_folder

    study = _with_methods(_study(args), args)
    sizes = {name: getattr(args, name) for name in ("rounds", "auctions", "contexts")}
    setup = Setup(auction=args.auction, seed=args.seed, **sizes)
    epochs = study.epochs if args.epochs is None else args.epochs
    folder = local_folder(args.out)
    results = run_study(study.cases, setup, epochs, args.workers)
    write_json(results, folder / "study.json")
    caption = f"{args.auction.replace('_', ' ')}, {epochs} epoch{'s' * (epochs > 1)}"
    write_plots(results, folder, caption)
    print(f"{args.market}: {caption}\n\n{format_table(results, study.figures)}\n")
    print(printable(f"Wrote study.json, regret.png, mse.png and both by context to {folder}."))


def _study(args: Namespace) -> "Study":
    from ....simulation.markets.prices import read_histogram
    from ....simulation.study.catalog import find_study, shading_study

    if args.market in ("floors", "shared_score") and args.auction != "first_price":
        raise InputError(
            f"The {args.market} study is about shading bids. Give --auction first_price."
        )
    if not args.prices:
        return find_study(args.market)
    if args.market != "floors":
        raise InputError(f"The {args.market} market has its own prices. Add --market floors.")
    names = [Path(path).name.split(".")[0] for path in args.prices]
    if len({"gumbel", *names}) <= len(names):
        names = [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return shading_study(
        {printable(n): read_histogram(path) for n, path in zip(names, args.prices, strict=True)}
    )


def _with_methods(study: "Study", args: Namespace) -> "Study":
    from ....simulation.methods.catalog import METHODS
    from ....simulation.plugins import find

    names = [name for words in args.methods or () for name in words.split(",")]
    chosen = {name: find("method", name, METHODS) for name in names}
    own = {name: find("policy", name, METHODS) for name in args.policy}
    cases = {
        name: replace(case, methods={**(chosen or case.methods), **own})
        for name, case in study.cases.items()
    }
    return replace(study, cases=cases)
