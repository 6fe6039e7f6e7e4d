"""Notes on tables whose links are artefacts, and silence on clean ones."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import dpm_jax as dpm
from dpm_jax.cli import main

TABLES = Path(__file__).parents[1] / "fixtures" / "tables"
COPIES, SUM, ALIKE = "are copies", "same sum", "neighbouring rows"


def traps(table, **options):
    with warnings.catch_warnings(action="ignore"):
        notes = " ".join(dpm.screen(table, method="lr", **options).attrs["notes"])
    return [trap for trap in (COPIES, SUM, ALIKE) if trap in notes]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("duplicated_samples", "left out 12 rows as exact copies of others ('S"),
        ("composition", "the columns have the same sum, 1,"),
    ],
)
def test_one_note_reaches_python_the_command_and_the_report(name, words, tmp_path, capsys):
    path, page = TABLES / f"{name}.csv", tmp_path / "page.html"
    with pytest.warns(UserWarning) as caught:
        results = dpm.screen(dpm.read_table(path), method="lr")
    (note,) = (str(one.message) for one in caught if words in str(one.message))
    assert note in results.attrs["notes"]
    assert main(["screen", str(path), "--method", "lr", "--report", str(page)]) == 0
    assert capsys.readouterr().err.count(note) == 1
    assert words.partition("'")[0] in page.read_text("utf-8").partition("</header>")[0]


def test_each_kind_is_told_apart_and_a_remedy_silences_it():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(size=(120, 12)).round(2))
    rows = rng.permutation(np.r_[:120, :4, :2])
    near = table.iloc[rows].reset_index(drop=True) * rng.lognormal(0, 0.03, (126, 12))
    assert traps(near) == [COPIES] and not traps(near, replicates=rows)
    shares = (100 * table.div(table.sum(axis=1), axis=0)).round(1)
    assert traps(shares) == traps(shares.assign(age=rng.normal(50, 9, 120))) == [SUM]
    assert traps(lfilter([1], [1, -0.7], rng.normal(size=(120, 12)), axis=0)) == [ALIKE]


def test_a_copy_is_found_among_many_rows():
    table = np.random.default_rng(1).normal(size=(20_000, 12))
    table[15_000] = table[17]
    assert traps(table, repair=False) == [COPIES]


CLEAN = {
    "normal": lambda rng, latent: latent,
    "rounded": lambda rng, latent: np.exp(latent).round(1),
    "sparse counts": lambda rng, latent: rng.poisson(np.exp(latent - 2)),
    "ratings": lambda rng, latent: np.digitize(latent, [-2, -1, 1, 2]),
    "binary": lambda rng, latent: latent > 1,
    "clusters": lambda rng, latent: latent + 8 * rng.integers(3, size=(len(latent), 1)),
    "gaps": lambda rng, latent: np.where(rng.random(latent.shape) < 0.3, np.nan, latent),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_tables_seldom_raise_an_alarm(kind):
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(25):
        n, p, share = rng.integers(100, 600), rng.integers(3, 30), rng.uniform(0, 0.9)
        latent = share**0.5 * rng.normal(size=(n, 1)) + (1 - share) ** 0.5 * rng.normal(size=(n, p))
        alarms += bool(traps(CLEAN[kind](rng, latent), effect_sizes=False))
    assert alarms <= stats.binom.isf(1e-2, 25, 1e-3)
