"""``dpm-jax demo``: the paper's test of one pair of genes, then a screen and its refinement."""

import functools
from argparse import Namespace

import jax
import numpy as np
import pandas as pd

from dpm_jax.data.example import load_example, load_example_samples
from dpm_jax.nulls import empirical_pvalues
from dpm_jax.pair import dependence_test, normal_scores
from dpm_jax.pure import log_bayes_factor
from dpm_jax.screening.results import correlation_misses
from dpm_jax.screens import screen

#: dnaK and dnaJ, two chaperones of one operon.
_PAIR = ["b0014", "b0015"]
_PERMUTATIONS, _REFINED = 99, 3


def run(options: Namespace) -> None:
    """Print each of the demo's three steps as soon as it is known."""
    table, samples = load_example(), load_example_samples()
    if not 2 <= options.n_genes <= table.shape[1]:
        raise ValueError(f"--n-genes must be from 2 to {table.shape[1]}, got {options.n_genes}")
    print(
        f"E. coli genes in {len(table)} samples of {samples['condition'].nunique()} conditions "
        f"(PRECISE, Sastry et al. 2019).\nReplicates count as one, and are compared within each of "
        f"{samples['project'].nunique()} projects.\n\n"
        f"1. The paper's test of dnaK and dnaJ ({' and '.join(_PAIR)})",
        flush=True,
    )
    print(_one_pair(table[_PAIR], samples, options.seed), flush=True)
    pairs = screen(
        table.iloc[:, : options.n_genes],
        given=samples["project"],
        replicates=samples["condition"],
        refine=_REFINED,
        seed=options.seed,
        progress=options.progress,
    )
    found = pairs[pairs["significant"]]
    print(f"\n2. A screen of {options.n_genes} genes by the copula engine")
    print(f"{len(found)} of {len(pairs)} pairs are dependent at a false discovery rate of 0.05.")
    print(f"\nThe strongest:\n{_strongest(found, 8)}")
    if len(hidden := found[correlation_misses(found)]):
        print(f"\nThe strongest that rank correlation misses:\n{_strongest(hidden, 4)}")
    refined = pairs.dropna(subset="refined_log_bayes_factor").set_index(["x", "y"])
    print("\n3. The strongest pairs again, by the paper's model")
    print(refined.filter(like="refined_").reset_index().round(1).to_string(index=False))
    print("The paper's model ranks at random within each project, so its sizes here are rough.")


def _one_pair(pair: pd.DataFrame, samples: pd.DataFrame, seed: int) -> str:
    """The Bayes factor by SMC, and its p-value from chains on the pair and on its permutations."""
    projects = samples.groupby("condition")["project"].first()
    x, y = normal_scores(pair.groupby(samples["condition"]).mean(), given=projects, seed=seed).T
    sized = dependence_test(x, y, method="smc", n_permutations=0, seed=seed, progress=False)

    shuffled = np.random.default_rng(seed).permuted(np.tile(y, (_PERMUTATIONS, 1)), axis=1)
    keys = jax.random.split(jax.random.key(seed % 2**32), 1 + _PERMUTATIONS)
    chains = jax.vmap(functools.partial(log_bayes_factor, hand_over=False), (0, None, 0))
    observed, null = np.split(np.asarray(chains(keys, x, np.vstack([y, shuffled]))), [1])
    return (
        f"log Bayes factor {sized.log_bayes_factor:.1f} +/- {sized.mcse:.1f}, for a joint "
        "Dirichlet-process mixture over two separate ones.\n"
        f"p = {empirical_pvalues(observed, np.sort(null))[0]:.2f} from {_PERMUTATIONS} "
        f"permutations in one batched computation; their largest was {null.max():.1f}."
    )


def _strongest(pairs: pd.DataFrame, count: int) -> str:
    formats = {"log_bayes_factor": ".1f", "qvalue": ".1e", "strength": ".2f", "spearman": ".2f"}
    shown = pairs.nlargest(count, "log_bayes_factor")[["x", "y", *formats, "shape", "status"]]
    formatters = {name: f"{{:{form}}}".format for name, form in formats.items()}
    return shown.to_string(index=False, formatters=formatters)
