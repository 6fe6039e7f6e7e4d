"""``dpm-jax screen --modules``: what it needs, finding the modules, and writing them."""

import importlib
import sys
from argparse import Namespace

import pandas as pd

from dpm_jax.cli.outputs import save
from dpm_jax.data.files.writing import write_frames
from dpm_jax.screening.modules.find import modules
from dpm_jax.screening.modules.links import closest_links
from dpm_jax.screening.modules.result import Modules
from dpm_jax.screening.results import Results

_USED = ["x", "y", "statistic", "pvalue", "significant", "strength", "spearman", "shape", "direct"]
_MOST_HELD = 2**20


def check(options: Namespace) -> None:
    """Refuse options that leave no modules to find, before the screen has run."""
    if options.modules is None and options.network is None:
        return
    option = "--network" if options.modules is None else "--modules"
    if options.other is not None:
        raise ValueError(f"{option} needs the pairs within one table; join the two tables")
    if options.n_permutations == 0:
        raise ValueError(f"{option} needs significant pairs; leave out --n-permutations 0")
    if not options.effect_sizes:
        raise ValueError(f"{option} needs the links' strengths; leave out --no-effect-sizes")


def find(results: Results, options: Namespace) -> Modules | None:
    """The modules, if they were asked for."""
    wanted = options.modules is not None or options.network is not None
    return modules(_closest_pairs(results)) if wanted else None


def write(found: Modules | None, results: Results, options: Namespace) -> None:
    """The modules' summary, their file and their figure."""
    if found is None:
        return
    print(found, file=sys.stderr)
    if options.modules is not None:
        write_frames([found.table.reset_index()], options.modules)
    if options.network is not None and not found.sets:
        print(f"note: {options.network} was not drawn, as there is no module", file=sys.stderr)
    elif options.network is not None:
        plots = importlib.import_module("dpm_jax.plots")
        figure = plots.network(_closest_pairs(results), modules=found, direct=options.direct)
        save(figure, options.network, dpi=300)


def _closest_pairs(results: Results) -> pd.DataFrame:
    """The rows that modules rest on, and enough to name every variable. Not all are ever held."""
    held: list[pd.DataFrame] = []
    room = _MOST_HELD
    for frame in results.frames():
        held.append(frame.filter(_USED))
        if sum(map(len, held)) > room:
            pairs = pd.concat(held)
            needed = ~(pairs["x"].duplicated() & pairs["y"].duplicated()).to_numpy()
            needed |= pairs.get("direct", False)
            needed[closest_links(pairs).row] = True
            held = [pairs[needed]]
            room = _MOST_HELD + len(held[0])
    return pd.concat(held)
