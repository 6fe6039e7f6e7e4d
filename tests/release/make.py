"""Make fixtures, each with the code that it stands for.

    mkdir ../release && git archive COMMIT dpm_jax docs README.md | tar -x -C ../release
    PYTHONPATH=../release:. .venv/bin/python tests/release/make.py FOLDER PART...

FOLDER is in ``tests/fixtures``, and the parts are those of ``PARTS``. Nothing that is there is made
again: a test that fails against a stored file has found a break.
"""

import ast
import doctest
import json
import pickle
import re
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS

import dpm_jax as dpm
from dpm_jax.cli import main as command
from tests.release import calls
from tests.release.calls import FIXTURES, read_csv


def make_table(folder):
    rng, row = np.random.default_rng(0), np.arange(60)
    a, b, c, *noise = rng.normal(size=(12, 60))
    columns = {
        "a": a,
        "curve": a**2 + 0.15 * noise[0],
        "b": b,
        "weak": 0.4 * b + noise[1],
        "c": c,
        "line": c + 0.2 * noise[2],
        "counts": rng.poisson(np.exp(0.8 * c)),
        "gaps": np.where(row % 6 == 0, np.nan, 0.4 * a + noise[3]),
        "flat": 1.0,
        "echo": np.roll(a, 1) + 0.3 * noise[4],
        "shifted": 2 * (row // 20 == 1) + noise[5],
        "turned": np.where(row < 30, a, -a) + 0.3 * noise[6],
        "faded": np.where(row < 40, b, -b) + 0.3 * noise[7],
        "arm": np.where(row < 30, "control", "treated"),
        "tissue": np.array(["liver", "gut", "skin"])[row // 20],
        "donor": row // 10,
        "step": row % 10,
    }
    if not (folder / "table.csv").exists():
        pd.DataFrame(columns).round(6).to_csv(folder / "table.csv", index=False)


def make_checkpoints(folder):
    """Each checkpoint, beside the table that its screen returned."""
    for name in calls.SCREENS:
        if not (path := folder / f"checkpoints/{name}.csv").exists():
            calls.run(name, path.with_suffix("")).to_csv(path, index=False)


def make_resumed(folder):
    """Unfinished checkpoints of the first two releases, which ed67754 took up."""
    first, second = FIXTURES / "release_4e1f394", FIXTURES / "release_ba72726"
    table, cells = read_csv(first / "table.csv"), read_csv(second / "cells.csv")
    counts = ["g1", "g0", "dense", "rare", "present", "holed_counts", "depth"]
    resumed = {
        "new_statistic": (
            first / "checkpoints/smc",
            table[calls.NUMBERS[:4]],
            {"method": "smc", "n_permutations": 19, "refine": 1, "refine_method": "rjmcmc"},
        ),
        "new_adjustment": (
            second / "checkpoints/copula_depth",
            cells[counts],
            {"method": "copula", "given": ["depth"]},
        ),
        "new_hand_over": (
            first / "checkpoints/rjmcmc",
            table[[*calls.NUMBERS, "counts"]],
            {"method": "rjmcmc"},
        ),
    }
    for name, (begun, data, options) in resumed.items():
        if not (path := folder / f"checkpoints/{name}.csv").exists():
            checkpoint = shutil.copytree(begun, path.with_suffix(""))
            max(checkpoint.glob("chunk-*.npz")).unlink()
            results = dpm.screen(data, checkpoint=checkpoint, chunk_size=4, **options)
            results.to_csv(path, index=False)


def make_studies(folder):
    if not (path := folder / "checkpoints/study.csv").exists():
        power = dpm.study.power_table(checkpoint=path.with_suffix(""), **calls.STUDY)
        power.to_csv(path, index=False)
    if not (path := folder / "checkpoints/genes.csv").exists():
        table = read_csv(folder / "table.csv")[calls.NUMBERS]
        options = {"methods": ["lr", "copula"], "checkpoint": path.with_suffix("")}
        dpm.study.gene_analysis(table, **options).significant.to_csv(path)


def make_parquet(folder):
    keep = ["--keep", ",".join([*calls.CHANGING, "arm"])]
    commands = {
        "effects": ["screen", "--method", "copula", "--effect-sizes", "--keep", "a,curve,c,line"],
        "compare": ["compare", "--by", "arm", *keep],
    }
    for name, (verb, *options) in commands.items():
        if not (path := folder / f"{name}.parquet").exists():
            assert command([verb, str(folder / "table.csv"), *options, "-o", str(path)]) == 0


def make_examples(folder):
    """The Python blocks of each page, the docstrings' examples, and the pages' commands."""
    root, pages, docstrings, commands = Path(dpm.__file__).parents[1], {}, {}, []
    for page in [root / "README.md", *sorted((root / "docs").rglob("*.md"))]:
        blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        if code := "\n".join(text for language, text in blocks if language == "python"):
            pages[page.relative_to(root).as_posix().removeprefix("docs/")] = code
        shell = "".join(text for language, text in blocks if language == "sh")
        commands += re.findall(r"dpm-jax (.*)", shell.replace("\\\n", ""))
    for path in sorted((root / "dpm_jax").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                steps = doctest.DocTestParser().get_examples(ast.get_docstring(node) or "")
                if steps:
                    name = f"{path.stem}.{getattr(node, 'name', '__doc__')}"
                    docstrings[name] = [[step.source, step.want] for step in steps]
    examples = {"pages": pages, "docstrings": docstrings, "commands": commands}
    (folder / "examples.json").write_text(json.dumps(examples, indent=1) + "\n")


def pickled_result(folder, x, y, **options):
    table = read_csv(folder / "table.csv")
    result = dpm.dependence_test(table[x], table[y], n_permutations=39, **options)
    return result, vars(result)


def pickled_prior(folder):
    prior = dpm.Prior(n_components=8, concentration=(3, 2), scale_df=5, within_share=(2, 4))
    return prior, vars(prior)


def pickled_fit(folder, model):
    table = read_csv(folder / "table.csv")
    fit = dpm.fit_density(table["a"], table["curve"], model=model, n_sweeps=200, thin=25)
    return fit, {
        "fields": {name: value for name, value in vars(fit).items() if name[0] != "_"},
        "density": fit.density(fit.x, fit.y),
        "grid": fit.grid([-1, 0, 1], [0, 1], per_draw=True)[2],
        "sample": fit.sample(5, seed=1),
    }


def pickled_run(folder):
    mcmc = MCMC(dpm.numpyro.RJMCMC(), num_warmup=100, num_samples=100, progress_bar=False)
    mcmc.run(jax.random.key(1), *calls.chain_data(folder))
    return mcmc, {
        "means": np.asarray(mcmc.last_state.state.means),
        "samples": jax.device_get(mcmc.get_samples()),
        "log_odds": np.asarray(mcmc.get_extra_fields()["info.log_odds"]),
    }


def pickled_gibbs(folder):
    kernel = dpm.numpyro.MixtureGibbs(NUTS(calls.mixture_model))
    mcmc = MCMC(kernel, num_warmup=10, num_samples=10, progress_bar=False)
    mcmc.run(jax.random.key(0), calls.chain_data(folder).T)
    return mcmc, {"samples": jax.device_get(mcmc.get_samples())}


def pickled_tuple(folder, function, **options):
    data = calls.chain_data(folder)
    fields = getattr(dpm, function)(jax.random.key(0), *data, method="copula", **options)
    return fields, jax.device_get(fields._asdict())


def pickled_table(folder, name):
    results = calls.run(name, None)
    return results, {"columns": results.to_dict("list"), "attrs": json.dumps(results.attrs)}


def pickled_modules(folder):
    genes = dpm.load_example().iloc[:60, :30]
    modules = dpm.modules(dpm.screen(genes, method="copula", effect_sizes=True))
    return modules, {"sets": modules.sets, "repr": repr(modules)}


def pickled_genes(folder):
    table = read_csv(folder / "table.csv")[calls.NUMBERS]
    analysis = dpm.study.gene_analysis(table, methods=["lr", "copula"])
    return analysis, {"summary": analysis.summary().to_numpy()}


def pickled_scenario(folder, name):
    scenario = dpm.study.SCENARIOS[name]
    sample = scenario.sample(5)
    return scenario, {"sample": sample, "density": scenario.density(*sample)}


def pickled_search(folder):
    from causallearn.search.ConstraintBased.PC import pc

    dpm.integrations.register_causal_learn()
    data = read_csv(folder / "table.csv")[["c", "line"]].to_numpy()
    search = pc(data, indep_test="dpm_jax", show_progress=False)
    return search, {"graph": search.G.graph, "pvalue": search.test(0, 1)}


#: Each gives an object, and in plain values what the release read from it.
PICKLES = {
    "result_handed_over": lambda folder: pickled_result(folder, "c", "line"),
    "result_comparator": lambda folder: pickled_result(folder, "a", "curve", method="hhg"),
    "result_classes": lambda folder: pickled_result(folder, "shifted", "tissue", method="copula"),
    "prior": pickled_prior,
    "fit_joint": lambda folder: pickled_fit(folder, "joint"),
    "fit_independent": lambda folder: pickled_fit(folder, "independent"),
    "mcmc_run": pickled_run,
    "mcmc_gibbs": pickled_gibbs,
    "tuple_evidence": lambda folder: pickled_tuple(folder, "evidence"),
    "tuple_estimate": lambda folder: pickled_tuple(folder, "log_bayes_factor", full_output=True),
    "table_given": lambda folder: pickled_table(folder, "given"),
    "table_compare": lambda folder: pickled_table(folder, "compare"),
    "modules": pickled_modules,
    "genes": pickled_genes,
    "scenario_w": lambda folder: pickled_scenario(folder, "w"),
    "scenario_circle": lambda folder: pickled_scenario(folder, "circle"),
    "search": pickled_search,
}


def make_pickles(folder):
    (folder / "pickles").mkdir(exist_ok=True)
    for name, make in PICKLES.items():
        if not (path := folder / f"pickles/{name}.pickle").exists():
            path.write_bytes(pickle.dumps(make(folder)))


PARTS = {
    "table": make_table,
    "examples": make_examples,
    "checkpoints": make_checkpoints,
    "resumed": make_resumed,
    "studies": make_studies,
    "parquet": make_parquet,
    "pickles": make_pickles,
}


def main(name, *parts):
    folder = FIXTURES / name
    if name.startswith("release") and FIXTURES.is_relative_to(Path(dpm.__file__).parents[1]):
        raise SystemExit("this is today's dpm_jax; put a copy of the release on PYTHONPATH")
    folder.mkdir(exist_ok=True)
    for part in parts:
        PARTS[part](folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
