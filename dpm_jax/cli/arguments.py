"""The command line's grammar. It imports nothing slow, so that ``--help`` answers at once."""

import argparse
from typing import NoReturn

from dpm_jax import __version__, methods
from dpm_jax.cli.covariates import add_covariates
from dpm_jax.cli.tables import add_reading


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dpm-jax: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``dpm-jax`` and its commands."""
    parser = _Parser(
        prog="dpm-jax",
        description="Test variables for dependence of any shape.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dpm-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # No abbreviations: a new option would otherwise break scripts that use one.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.add_argument("--seed", type=int, default=0, help="fixes the result (default: 0)")
        added.add_argument(
            "--no-progress", dest="progress", action="store_false", help="show no progress bar"
        )
        return added

    demo = command(
        "demo", "test a pair of E. coli genes by the paper's model, and then screen some"
    )
    demo.add_argument("--n-genes", type=int, default=20, metavar="N", help="(default: 20)")

    test = command("test", "test two columns of a table, or two groups of columns")
    test.add_argument("file", metavar="FILE", help="a table: text, Excel, Parquet, h5ad or 10x")
    test.add_argument("x", metavar="X", help="a column's name, or several joined by commas")
    test.add_argument("y", metavar="Y", help="the same, for the other side")
    test.add_argument(
        "--categories", metavar="A,B", help="X or Y, if its numbers only name classes, as text does"
    )
    test.add_argument(
        "--event", metavar="NAME", help="Y is a follow-up time, and this column says if it ended"
    )
    add_covariates(test, factors=False)
    _add_method(test, "300")
    add_reading(test)

    screen = command("screen", "test all pairs of columns, with a false discovery rate")
    _add_pairs(screen)
    _add_screen(screen)
    add_covariates(screen, factors=True)
    _add_method(screen, "10000, or 2000 for the other methods")
    add_reading(screen)
    _add_hosts(screen)

    compare = command("compare", "test which links differ between conditions")
    _add_conditions(compare)
    _add_pairs(compare)
    add_covariates(compare, factors=False, time=False)
    add_reading(compare)
    _add_hosts(compare)

    study = command("study", "run the paper's power study, or its gene analysis")
    _add_study(study)
    add_reading(study)
    return parser


def _add_method(parser: argparse.ArgumentParser, null_size: str) -> None:
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=methods.NAMES,
        default="auto",
        help="by default the paper's sampler for one plain pair, or if one of its options is "
        "given, and else the copula engine",
    )
    add("--prior", choices=("default", "paper"), default="default", help="the tuned or the paper's")
    add("--n-permutations", type=int, metavar="N", help=f"size of the null (default: {null_size})")
    add("--n-chains", type=int, metavar="N", help="chains or SMC runs (default: 4, or 8 for smc)")
    add("--n-sweeps", type=int, metavar="N", help="sweeps in each (default: 500, or 20 for smc)")
    add("--n-particles", type=int, metavar="N", help="particles in each SMC run (default: 32)")
    add(
        "--no-hand-over",
        dest="hand_over",
        action="store_false",
        help="keep the chains' Bayes factor where it is rough, rather than hand over to SMC",
    )


def _add_pairs(parser: argparse.ArgumentParser) -> None:
    """What a screen and a comparison share."""
    add = parser.add_argument
    add("file", metavar="FILE", help="a table with samples in rows and variables in columns")
    add("other", metavar="OTHER", nargs="?", help="test FILE's columns against this table's")
    add("--pairs", metavar="FILE", help="test only these: a CSV or TSV with two names a line")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help=".csv, .tsv, .gz, .parquet, or .graphml for a network (default: standard output)",
    )
    add("--report", metavar="FILE", help="write a web page to explore and pass on (.html)")
    add("--plot", metavar="FILE", help="draw an overview and the top pairs (.png, .pdf or .svg)")
    add("--fdr", type=float, default=0.05, help="the false discovery rate (default: 0.05)")
    add("--correction", choices=("bh", "by", "bayes"), default="bh", help="(default: bh)")
    add("--top", type=int, metavar="K", help="keep only each variable's K strongest pairs")
    add("--checkpoint", metavar="FOLDER", help="keep finished work here, and resume from it")
    add("--chunk-size", type=int, metavar="N", help="pairs in each checkpoint file")


def _add_screen(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--sets",
        metavar="FILE",
        help="test sets of FILE's columns: GMT, GMX, a table of sets, or modules",
    )
    add("--set-columns", metavar="SET,MEMBER", help="the two columns of that table, if in doubt")
    add(
        "--categories",
        nargs="?",
        const=True,
        metavar="A,B",
        help="test these columns as unordered classes; with no names, every text column",
    )
    add(
        "--events",
        action="extend",
        type=_outcomes,
        default=[],
        metavar="TIME:EVENT",
        help="a column of follow-up times, and one that is true where the time ended in the event",
    )
    add(
        "--direct",
        action="store_true",
        help="mark the links that no other variable explains; networks then show those alone",
    )
    add(
        "--effect-sizes",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="the columns strength, spearman and shape, which are there by default",
    )
    add(
        "--modules",
        metavar="FILE",
        help="find modules, and write each variable's (.csv, .tsv, .gz or .parquet) as --sets "
        "reads it",
    )
    add("--network", metavar="FILE", help="draw the largest modules (.png, .pdf or .svg)")
    add("--dependent-share", type=float, metavar="P", help="for bayes (default: estimated)")
    add("--refine", type=int, default=0, metavar="N", help="rerun the N strongest pairs")
    add("--refine-method", choices=("smc", "rjmcmc"), default="smc", help="(default: smc)")


def _outcomes(text: str) -> list[list[str]]:
    outcomes = [[name.strip() for name in outcome.split(":")] for outcome in text.split(",")]
    if any(len(names) != 2 or not all(names) for names in outcomes):
        raise argparse.ArgumentTypeError(f"write two columns' names as TIME:EVENT, not {text!r}")
    return outcomes


def _add_conditions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("conditions").add_argument
    add("--by", required=True, metavar="NAME", help="the column that gives each row's condition")
    add("--conditions", metavar="A,B", help="only these, in this order (default: all, sorted)")
    add("--units", metavar="NAME", help="a column of donors or subjects, who are then the evidence")
    add(
        "--no-counts",
        dest="counts",
        action="store_false",
        help="take no column for raw counts, which are compared at their lowest condition's depth",
    )


def _add_hosts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several hosts", "Run the same command on each.").add_argument
    add("--distributed", action="store_true", help="join the processes that Slurm or MPI started")
    add("--coordinator", metavar="HOST:PORT", help="or join by hand, at process 0's address")
    add("--n-processes", type=int, metavar="N", help="with --coordinator")
    add("--process-id", type=int, metavar="I", help="with --coordinator; from 0")
    add("--local-devices", type=int, nargs="+", metavar="I", help="the GPUs for this process")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        default="study",
        metavar="FOLDER",
        help="for tables and figures (default: study)",
    )
    add("--checkpoint", metavar="FOLDER", help="keep finished work here, and resume from it")
    add("--quick", action="store_true", help="a small run, to see that it works")
    add("--sizes", type=int, nargs="+", metavar="N", help="sample sizes (default: 100 200 500)")
    add("--n-datasets", type=int, metavar="N", help="data sets in each cell (default: 200)")
    add("--n-permutations", type=int, metavar="N", help="size of each null")
    add(
        "--methods",
        nargs="+",
        choices=(*methods.BAYESIAN, *methods.COMPARATORS, "paper"),
        metavar="METHOD",
        help="(default: all but smc; 'paper' is rjmcmc with the paper's prior)",
    )
    add(
        "--genes",
        nargs="?",
        const="",
        metavar="FILE",
        help="run the gene analysis instead, on this table or on 94 E. coli genes",
    )
