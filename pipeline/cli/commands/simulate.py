"""Play a simulated market, to event files or live against topics.

Either way it writes the market's truth, and a config for `bidlift run`. Given --project or the
topics, it bids in real time from the tables that the job publishes.
"""

import time
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ....messages import InputError, PublishError
from ...settings.notation import parse_duration, printable

if TYPE_CHECKING:
    from ....simulation.markets.market import Market

_TOPICS = ("bids", "wins", "conversions", "bid_topic")
_LIVE_ROUND = "5s"


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--market",
        default="demo",
        metavar="NAME",
        help="demo (the default), paper, sparse, delayed, overlap, confounded, floors, budget, "
        "scored, excluded, capped, realistic, thin, loyal, parts, retargeted, fixed_price, "
        "shared_score, one of their variants, or your own as module:name.",
    )
    add("--out", required=True, metavar="DIR", help="The folder for the files.")
    add("--auction", choices=("first_price", "second_price"), default="second_price")
    add("--format", choices=("csv", "jsonl", "parquet", "avro"), default="csv")
    add("--rounds", type=int, metavar="N", help="How many rounds to play.")
    add("--auctions", type=int, metavar="N", help="Auctions in a round. Memory grows with it.")
    add("--contexts", type=int, metavar="N", help="How many contexts.")
    add("--round", metavar="DURATION", help="A round's length. Windows and delays scale with it.")
    add("--start", metavar="TIME", help="When the first round starts. Default: 2025-01-06.")
    add("--prices", metavar="FILE", help="A price histogram for the floors market.")
    add("--seed", type=int, default=0, metavar="N", help="The same seed gives the same files.")
    add = parser.add_argument_group("live", f"A round is {_LIVE_ROUND} unless given.").add_argument
    add("--project", help="Create the topics in this project, if they are missing.")
    add("--prefix", default="simulated", help="How their names begin. Default: simulated.")
    for name in _TOPICS:
        add(f"--{name}", metavar="TOPIC", help="A topic that exists, in place of --project.")
    add("--topic_encoding", choices=("avro", "json"), default="avro", help="That of the outputs.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    if args.project or any(getattr(args, name) for name in _TOPICS):
        _bid_live(args)
    else:
        _write_files(args)


def _bid_live(args: Namespace) -> None:
    from ....simulation.markets.market import new_targeting
    from ...pubsub.topics import create_topics, usual_topics
    from ...simulator.files import local_folder
    from ...simulator.live_market import play_live, write_config

    places = {name: getattr(args, name) for name in _TOPICS if getattr(args, name)}
    if len(places) != (0 if args.project else len(_TOPICS)):
        raise InputError(f"Give either --project, or all of --{', --'.join(_TOPICS)}.")
    if args.start:
        raise InputError("A live market starts now. Leave out --start.")
    args.round = args.round or _LIVE_ROUND
    # A mistake in the market's settings should leave no topics behind.
    if new_targeting(_market(args)) is not None:
        raise InputError(
            f"The {args.market} market caps or excludes users, which the live bidder cannot do. "
            "Leave out --project and the topics, to write it to files."
        )
    if args.project:
        places = usual_topics(args.project, args.prefix)
        list(create_topics(places, args.topic_encoding))
    args.start = str(time.time_ns() // 1_000_000)
    market = _market(args)
    write_config(market, places | {"topic_encoding": args.topic_encoding}, local_folder(args.out))
    try:
        play_live(market, places)
    except PublishError as error:
        raise InputError(str(error)) from None


def _write_files(args: Namespace) -> None:
    import shlex

    from ....simulation.study.loop import logs
    from ...simulator.files import local_folder, save_market

    market = _market(args)
    folder = local_folder(args.out)
    _, counts = save_market(market, logs(market), folder, args.format, folder / "out")
    sizes = ", ".join(f"{count:,} {stream}" for stream, count in counts.items())
    print(printable(f"Wrote {sizes} and truth.csv to {folder}. To learn from them:"))
    print(printable(f"  bidlift run --config {shlex.quote(str(folder / 'config.toml'))}"))


def _market(args: Namespace) -> "Market":
    from ....simulation.markets.catalog import make_market
    from ....simulation.markets.market import Setup
    from ....simulation.markets.prices import read_histogram
    from ...settings.flags import parse_moment

    if args.prices and not args.market.startswith("floors") and ":" not in args.market:
        raise InputError(f"The {args.market} market has its own prices. Add --market floors.")
    setup = Setup(
        auction=args.auction,
        seed=args.seed,
        rounds=args.rounds,
        auctions=args.auctions,
        contexts=args.contexts,
        round=parse_duration("round", args.round) if args.round else None,
        start=parse_moment("start", args.start, "UTC") if args.start else Setup.start,
        prices=read_histogram(args.prices) if args.prices else None,
    )
    return make_market(args.market, setup)
