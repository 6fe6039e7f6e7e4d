"""The grammar of ``dpm-jax compare``. It imports nothing slow, so that ``--help`` is quick."""

import argparse
import copy

from dpm_jax.cli import arguments
from dpm_jax.cli.covariates import add_covariates
from dpm_jax.cli.tables import add_reading

#: The options of a screen that a comparison has too.
_AS_IN_A_SCREEN = {"file", "other", "pairs", "output", "report", "plot", "fdr", "correction", "top"}
_AS_IN_A_SCREEN |= {"checkpoint", "chunk_size", "seed", "progress"}
_OWN_HELP = {
    "other": "compare the links of FILE's columns with this table's",
    "plot": "draw the clearest changes, side by side (.png, .pdf or .svg)",
    "top": "keep only each variable's K most changed pairs",
    "seed": "changes nothing, for the test draws no random numbers",
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``dpm-jax``, with ``compare`` among its commands."""
    parser = arguments.build_parser()
    commands = next(one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
    summary = "test which links differ between conditions, with a false discovery rate"
    own = commands.add_parser("compare", help=summary, description=summary, allow_abbrev=False)
    add = own.add_argument_group("conditions").add_argument
    add("--by", required=True, metavar="NAME", help="the column that gives each row's condition")
    add(
        "--conditions",
        metavar="A,B",
        help="compare only these, in this order (default: all, sorted)",
    )
    add("--units", metavar="NAME", help="a column of donors or subjects, who are then the evidence")
    add(
        "--no-counts",
        dest="counts",
        action="store_false",
        help="take no column for raw counts, which are compared at their lowest condition's depth",
    )
    for action in commands.choices["screen"]._actions:
        if action.dest in _AS_IN_A_SCREEN:
            own._add_action(action := copy.copy(action))
            action.help = _OWN_HELP.get(action.dest, action.help)
    add_covariates(own, factors=False)
    for group in own._action_groups:
        if group.title == "time series":
            group.description = None
            for action in group._group_actions:
                action.help = argparse.SUPPRESS
    add_reading(own)
    arguments._add_hosts(own)
    return parser
