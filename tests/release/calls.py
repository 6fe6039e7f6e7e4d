"""The calls whose results each release stored. ``make.py`` and the tests make the same ones.

They use the public interface alone, so they run on a release's code as they do on today's.
"""

import platform
import re
import runpy
import sys
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd

import dpm_jax as dpm

FIXTURES = Path(__file__).parents[1] / "fixtures"
COMPARATORS = ["lr", "dcov", "hhg", "ddp", "mic"]
#: Enough columns for a screen of sixty rows to use tiles: three whole ones a side, and a few more.
WIDE = [f"v{j}" for j in range(388)]


@dataclass(frozen=True)
class Call:
    """A screen, or some tests of one pair each.

    Attributes:
        method: the method's name.
        columns: those of each of a screen's tables, or the (x, y) of each test.
        options: the other arguments. ``given`` and ``replicates`` name columns of the source.
        source: the name of the table that holds the columns.
        slow: whether computing it is left to the exhaustive tests.
    """

    method: str
    columns: list
    options: dict = field(default_factory=dict)
    source: str = "table"
    slow: bool = False

    @property
    def adjusted(self):
        return bool({"given", "replicates", "n_factors"} & set(self.options))


@dataclass(frozen=True, eq=False)
class Release:
    """What one release's folder of fixtures holds.

    Attributes:
        commit: the release.
        modules: those whose ``__all__`` was public.
        pairs: the calls of ``dependence_test``, by the name of their case.
        screens: the same for ``screen``.
        checkpoints: the screens whose finished checkpoint is stored.
        begun: those whose checkpoint is stored as it was after one chunk, to keep it small.
        studies: the options of each ``power_table``, all at sixty rows.
        study_checkpoints: the same, for those whose checkpoint is stored.
        files: the options of each ``dpm-jax screen`` whose Parquet file is stored.
        results: the call behind each pickled result.
        hands_over: whether SMC stood in for rough chains, and a sampler's error covered ties.
        copula_error: how far a copula statistic may be from the stored one.
    """

    commit: str
    modules: list
    pairs: dict
    screens: dict
    checkpoints: dict
    begun: dict
    studies: dict
    study_checkpoints: dict
    files: dict
    results: dict
    hands_over: bool
    copula_error: float

    def __str__(self):
        return self.commit

    @property
    def folder(self):
        return FIXTURES / f"release_{self.commit}"

    def table(self, source="table"):
        if source.startswith("wide"):
            return wide_table(self.table("cells"), tied=source == "wide_tied")
        return pd.read_csv(self.folder / f"{source}.csv", float_precision="round_trip")

    def test(self, call, **options):
        """The result of each pair."""
        data, options = self._arguments(call, options)
        return [dpm.dependence_test(data[x], data[y], **options) for x, y in call.columns]

    def pair_tests(self, call, **options):
        """A row for each pair. The samplers skip their slow calibration."""
        if call.method in ("rjmcmc", "smc"):
            options["n_permutations"] = 0
        names = ["n", "statistic", "log_bayes_factor", "mcse", "pvalue", "threshold", "status"]
        names += ["method", "strength", "spearman", "shape"]
        results = self.test(call, **options)
        return pd.DataFrame(
            [{name: getattr(one, name) for name in names if hasattr(one, name)} for one in results]
        )

    def screen(self, call, **options):
        """The table of results; of a large one, some pairs from its start and from throughout."""
        data, options = self._arguments(call, options)
        found = dpm.screen(*(data[part] for part in call.columns), **options)
        if len(found) < 1000:
            return found
        kept = np.union1d(np.arange(0, 1000, 25), np.arange(0, len(found), 599))
        return found.iloc[kept].reset_index(drop=True)

    def power_table(self, name, folder=None):
        options = (self.studies | self.study_checkpoints)[name]
        return dpm.study.power_table(sizes=[60], checkpoint=folder, **options)

    def screen_to_file(self, name, path):
        return command("screen", self.folder / "table.csv", *self.files[name], "-o", path)

    def chain_data(self):
        """What the pickled ``MCMC`` objects were run on."""
        return dpm.normal_scores(self.table()[["c", "line"]]).T

    def engine(self):
        """What the functions of ``dpm_jax.copula`` give for two columns against two others."""
        from dpm_jax import copula

        data, bank = self.table()[["a", "b", "curve", "weak"]], copula.load_bank()
        first, second = np.array([0, 0, 1, 1]), np.array([2, 3, 2, 3])

        @jax.jit
        def run(ranks, scores):
            features = copula.features_of_ranks(ranks, scores.dtype)
            x, y, basis = features[:, :2], features[:, 2:], copula.basis(scores)
            products, moments = basis[first].mT @ basis[second], copula.tile_moments(x, y)
            return {
                "basis": basis[0, :2],
                "features_of_ranks": features[:, 0, :2],
                "features_of_scores": copula.features_of_scores(scores, ranks >= 0)[:, 0, :2],
                "tile_moments": moments[:, 0, 0],
                "score": copula.score(bank, scores[0], scores[2]),
                "score_features": copula.score_features(bank, products, np.full(4, len(data))),
                "score_moments": copula.score_moments(bank, moments),
                "score_pairs": copula.score_pairs(bank, features, first, second),
                "score_tile": copula.score_tile(bank, x, y),
                "score_ranked_pairs": copula.score_ranked_pairs(bank, ranks, first, second),
                "score_ranked_tile": copula.score_ranked_tile(bank, ranks[:2], ranks[2:]),
            }

        found = run(data.rank().to_numpy(np.int32).T - 1, dpm.normal_scores(data).T)
        return {name: np.array(values, float).tolist() for name, values in found.items()}

    def _arguments(self, call, options):
        data = self.table(call.source)
        options = {"method": call.method} | call.options | options
        named = {name: data[options[name]] for name in ("given", "replicates") if name in options}
        return data, options | named


def wide_table(cells, tied):
    """Columns that follow the cells' depth and a hidden cause; the last three have gaps.

    It is too large to store, so it comes from the generator whose stream NumPy never changes.
    """
    rng, shape = np.random.RandomState(0), (len(cells), len(WIDE))
    cause, depth = rng.normal(size=(len(cells), 1)), np.log(cells[["depth"]].to_numpy())
    values = np.where(np.arange(len(WIDE)) % 3, cause, cause**2 - 1) * rng.uniform(-1, 1, len(WIDE))
    values = values + 0.5 * (depth - depth.mean()) + rng.normal(size=shape)
    if tied:  # dense counts, sparse ones, two levels and untied columns, in turn
        values[:, 0::4] = np.floor(3 * np.exp(values[:, 0::4] / 2))
        values[:, 1::4] = np.floor(0.7 * np.exp(values[:, 1::4] / 2))
        values[:, 2::4] = values[:, 2::4] > 0
    values[::7, -3:] = np.nan
    return pd.DataFrame(values.round(9), columns=WIDE).join(cells[["batch", "depth"]])


def command(*arguments):
    """Run ``python -m dpm_jax`` in this process, and return its exit status."""
    with mock.patch.object(sys, "argv", ["dpm-jax", *map(str, arguments)]):
        try:
            runpy.run_module("dpm_jax", run_name="__main__")
        except SystemExit as stop:
            return stop.code or 0
    return 0


def machine():
    """What must be the same for a chain to repeat bit for bit."""
    info = Path("/proc/cpuinfo")
    text = info.read_text().split("\n\n")[0] if info.exists() else ""
    model = re.findall(r"^(?:vendor_id|cpu family|model|CPU part)\s*: (.*)", text, re.M)
    return {
        "jax": version("jax"),
        "jaxlib": version("jaxlib"),
        "processor": " ".join([platform.machine(), *model]),
        "vectors": " ".join(sorted(re.findall(r"\b(?:avx|fma)\w*", text))),
    }
