"""Make a release's fixtures with that release's code, never with today's.

    mkdir ../release && git archive ba72726 dpm_jax docs README.md | tar -x -C ../release
    PYTHONPATH=../release:. .venv/bin/python tests/release/make.py ba72726

A test that fails against them has found a break: making them again does not mend it.
"""

import json
import pickle
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC

import dpm_jax as dpm
from tests.release import calls, surface
from tests.release.releases import RELEASES

SOURCE = Path(dpm.__file__).parents[1]


def write_json(release, name, value):
    (release.folder / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def write_table(release, name, frame):
    frame.to_csv(release.folder / f"{name}.csv", index=False)


def make_data(release):
    rng = np.random.default_rng(0)
    a, b, c, *noise = rng.normal(size=(8, 60))
    columns = {
        "a": a,
        "curve": a**2 + 0.15 * noise[0],
        "b": b,
        "weak": 0.4 * b + noise[1],
        "c": c,
        "line": c + 0.2 * noise[2],
        "rounded": (0.6 * a + noise[3]).round(),
        "counts": rng.poisson(np.exp(0.5 * a)),
        "binary": (a + rng.normal(size=60) > 0).astype(int),
        "gaps": np.where(np.arange(60) % 6 == 0, np.nan, 0.4 * a + noise[4]),
        "flat": 1.0,
        "sparse": np.where(np.arange(60) < 3, b, np.nan),
    }
    write_table(release, "table", pd.DataFrame(columns).round(6))
    if any(call.adjusted for call in release.screens.values()):
        write_table(release, "cells", confounded(rng, np.arange(60)))
        mice = confounded(rng, np.arange(60).repeat(np.arange(60) // 2 % 3 + 1))
        write_table(release, "mice", mice.drop(columns=[f"g{j}" for j in range(3, 20)]))


def confounded(rng, mouse):
    """A row for each entry of ``mouse``. All follows the covariates, and some a hidden cause."""
    (log_depth, age, hidden), batch, n = rng.normal(size=(3, 60))[:, mouse], mouse % 2, len(mouse)
    own = rng.normal(size=(24, 60))[:, mouse] + 0.5 * rng.normal(size=(24, n))
    values = 0.6 * (log_depth + batch + own) + 0.3 * age**2 + rng.uniform(0, 1, (24, 1)) * hidden
    holes = np.where(mouse % 9 == 4, np.nan, 0)
    columns = {f"g{j}": values[j] for j in range(20)} | {
        "holed": values[20] + holes,
        "dense": rng.poisson(2 * np.exp(values[21] / 2)),
        "rare": rng.poisson(0.4 * np.exp(values[22] / 2)),
        "present": (values[23] > 0.5).astype(int),
        "holed_counts": rng.poisson(np.exp(values[21] / 2)) + holes,
        "batch": np.array(["early", "late"])[batch],
        "depth": (1000 * np.exp(0.6 * log_depth)).round(),
        "age": 50 + 10 * age,
        "mouse": mouse,
    }
    return pd.DataFrame(columns).round(5)


def make_surface(release):
    estimate = dpm.log_bayes_factor(
        jax.random.key(0), *release.chain_data(), method="copula", full_output=True
    )
    columns = dpm.screen(release.table()[["a", "b"]], method="lr").dtypes.astype(str)
    described = {
        "names": surface.public_names(release.modules),
        "full_output": estimate._fields,
        "screen_columns": columns.to_dict(),
        "options": surface.options(surface.parser_of(calls.command)),
    }
    write_json(release, "surface", described)
    write_json(release, "examples", surface.examples(SOURCE))


def make_statistics(release):
    tables = {
        "pairs": {case: release.pair_tests(call) for case, call in release.pairs.items()},
        "screens": {case: release.screen(call) for case, call in release.screens.items()},
        "studies": {case: release.power_table(case) for case in release.studies},
    }
    for name, frames in tables.items():
        if frames:
            write_table(release, name, pd.concat(frames, names=["case"]).reset_index(level=0))
    if "dpm_jax.copula" in release.modules:
        write_json(release, "engine", release.engine())


def make_checkpoints(release):
    folder, attrs = release.folder / "checkpoints", {}
    shutil.rmtree(folder, ignore_errors=True)
    for name, call in (release.checkpoints | release.begun).items():
        found = release.screen(call, checkpoint=folder / name)
        write_table(release, f"checkpoints/{name}", found)
        attrs[name] = {key: found.attrs[key] for key in found.attrs if key != "version"}
    write_json(release, "checkpoints/attrs", attrs)
    for name in release.begun:
        for path in sorted((folder / name).glob("chunk-*.npz"))[1:]:
            path.unlink()
    for name in release.study_checkpoints:
        write_table(release, f"checkpoints/{name}", release.power_table(name, folder / name))
    for name in release.files:
        assert release.screen_to_file(name, release.folder / f"{name}.parquet") == 0


def make_pickles(release):
    """Each file holds an object, and in plain values what the release read from it."""
    data, folder = release.table(), release.folder / "pickles"
    folder.mkdir(exist_ok=True)

    def keep(name, thing, **facts):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps((thing, facts)))

    for name, call in release.results.items():
        (result,) = release.test(call)
        assert name not in dpm.STATUSES or result.status == name
        keep(f"result_{name}", result, **vars(result))

    prior = dpm.Prior(n_components=8, concentration=(3, 2), scale_df=5, within_share=(2, 4))
    keep("prior", prior, **vars(prior))

    for model in ("joint", "independent"):
        fit = dpm.fit_density(data["a"], data["curve"], model=model, n_sweeps=200, thin=25)
        keep(
            f"fit_{model}",
            fit,
            fields={name: value for name, value in vars(fit).items() if name[0] != "_"},
            density=fit.density(fit.x, fit.y),
            grid=fit.grid([-1, 0, 1], [0, 1], per_draw=True)[2],
            sample=fit.sample(5, seed=1),
        )

    mcmc = MCMC(dpm.numpyro.RJMCMC(), num_warmup=100, num_samples=100, progress_bar=False)
    mcmc.warmup(jax.random.key(0), *release.chain_data())
    keep("mcmc_warmup", mcmc, means=np.asarray(mcmc.post_warmup_state.state.means))
    mcmc.run(jax.random.key(1), *release.chain_data())
    keep(
        "mcmc_run",
        mcmc,
        means=np.asarray(mcmc.last_state.state.means),
        samples=jax.device_get(mcmc.get_samples()),
        log_odds=np.asarray(mcmc.get_extra_fields()["info.log_odds"]),
    )


def main(commit):
    (release,) = (each for each in RELEASES if each.commit == commit)
    if release.folder.resolve().is_relative_to(SOURCE.resolve()):
        raise SystemExit(f"this is today's dpm_jax; put a copy of commit {commit} on PYTHONPATH")
    release.folder.mkdir(exist_ok=True)
    write_json(release, "machine", calls.machine())
    for make in (make_data, make_surface, make_statistics, make_checkpoints, make_pickles):
        make(release)


if __name__ == "__main__":
    main(*sys.argv[1:])
