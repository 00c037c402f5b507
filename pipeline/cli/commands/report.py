"""Write report.html from the output folder of a run."""

from argparse import ArgumentParser, Namespace


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="The `out` folder of a run, local or gs://.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ...report import write_report
    from ...report.terminal import print_outcome

    print_outcome(write_report(args.folder))
