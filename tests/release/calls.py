"""The calls behind the stored fixtures. They use only public names, so a release can run them."""

from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

import dpm_jax as dpm

FIXTURES = Path(__file__).parents[1] / "fixtures"
LAST_RELEASE = FIXTURES / "release_ed67754"

NUMBERS = ["a", "curve", "b", "weak", "c", "line"]
LISTED = [("weak", "b"), ("a", "c"), ("line", "a"), ("a", "curve"), ("b", "weak")]
#: They overlap, list their members in no order of the table's, and name some that it lacks.
SETS = {
    "bent": ["counts", "weak", "a", "absent"],
    "loose": ["gaps", "b", "weak", "curve"],
    "empty": ["absent"],
    "tight": ["line", "c", "counts", "a"],
    "rest": ["echo", "curve", "b"],
}
MEMBERS = [*NUMBERS, "counts", "gaps", "echo"]
CHANGING = ["a", "turned", "b", "faded"]
SERIES = {"time": "step", "series": "donor", "max_lag": 2}
COPULA = {"method": "copula", "effect_sizes": True, "chunk_size": 4}
CHAINS = {"method": "rjmcmc", "chunk_size": 2}

#: For each checkpoint: the function, the columns of each of its tables, and its options.
SCREENS = {
    "plain": ("screen", [[*NUMBERS, "gaps", "flat"]], COPULA | {"correction": "by", "fdr": 0.2}),
    "top": ("screen", [[*NUMBERS, "gaps", "flat"]], COPULA | {"top": 2, "chunk_size": 12}),
    "two_tables": ("screen", [["a", "b", "c"], ["curve", "a"]], COPULA),
    "listed": ("screen", [NUMBERS], COPULA | {"pairs": LISTED, "chunk_size": 2}),
    "listed_two_tables": (
        "screen",
        [["a", "b", "c"], ["curve", "a", "b"]],
        {"method": "lr", "pairs": [("b", "a"), ("a", "a"), ("a", "b")], "chunk_size": 2},
    ),
    "given": ("screen", [[*NUMBERS[:4], "arm"]], COPULA | {"given": ["arm"]}),
    "lags": ("screen", [["a", "echo", "b", "c", "step", "donor"]], COPULA | SERIES),
    "classes": ("screen", [["tissue", "a", "shifted", "arm"]], COPULA | {"categories": True}),
    "classes_listed": (
        "screen",
        [["a", "shifted"], ["arm", "b", "tissue"]],
        COPULA | {"categories": True, "pairs": [("shifted", "tissue"), ("a", "b")]},
    ),
    "sets": ("screen", [MEMBERS], COPULA | {"sets": SETS}),
    "sets_top": ("screen", [MEMBERS], COPULA | {"sets": SETS, "top": 1}),
    "sets_listed": (
        "screen",
        [MEMBERS],
        COPULA | {"sets": SETS, "pairs": [("rest", "bent"), ("loose", "bent")]},
    ),
    "sets_traits": (
        "screen",
        [MEMBERS, ["shifted", "tissue", "line"]],
        COPULA | {"sets": SETS, "categories": ["tissue"], "chunk_size": 8},
    ),
    "compare": ("compare", [[*CHANGING, "arm"]], {"by": "arm", "chunk_size": 4}),
    "compare_three": ("compare", [[*CHANGING, "tissue"]], {"by": "tissue", "chunk_size": 4}),
    "compare_units": (
        "compare",
        [[*CHANGING, "arm", "donor"]],
        {"by": "arm", "units": "donor", "top": 1, "chunk_size": 4},
    ),
    "ties": ("screen", [["c", "line", "counts"]], CHAINS),
    "top_handed_over": ("screen", [["a", "curve", "c", "line"]], CHAINS | {"top": 1}),
    "refine": (
        "screen",
        [["b", "c", "line", "counts", "a"]],
        COPULA | {"top": 2, "refine": 3, "refine_method": "rjmcmc", "chunk_size": 2},
    ),
}
STUDY = {"sizes": [60], "methods": ["dcov", "copula"], "n_datasets": 20, "n_permutations": 199}


def read_csv(path):
    return pd.read_csv(path, float_precision="round_trip")


def run(name, checkpoint, **changes):
    """The table of one of ``SCREENS``."""
    (function, columns, options), table = SCREENS[name], read_csv(LAST_RELEASE / "table.csv")
    tables = [table[names] for names in columns]
    return getattr(dpm, function)(*tables, checkpoint=checkpoint, **options | changes)


def chain_data(release):
    """What the pickled ``MCMC`` objects were run on."""
    return dpm.normal_scores(read_csv(release / "table.csv")[["c", "line"]]).T


def mixture_model(responses):
    """The pickled runs of ``MixtureGibbs`` name this function, so it stays in this module."""
    centre = numpyro.sample("centre", dist.Normal(0, 1))
    dpm.numpyro.pair_mixture("responses", centre * np.ones(2), obs=responses)
