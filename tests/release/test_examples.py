"""The last release's documented examples run, less the upgrade steps in the changelog."""

import doctest
import importlib
import json
import shlex

import pytest

from dpm_jax.cli import build_parser
from tests.release.calls import LAST_RELEASE

#: The changelog's upgrade steps that touch an example: what it had, and what it has instead.
UPGRADES = {
    "(190, 11)": "(190, 14)",
    "copula.load_bank(), ": "",
    "tile.mcse": "tile.pvalue",
    '**design)\nassert set(pairs["n"])': 'repair=False, **design)\nassert set(pairs["n"])',
}
PARTS = ["", ".copula", ".integrations", ".kernels", ".numpyro", ".plots", ".study"]
EXAMPLES = json.loads((LAST_RELEASE / "examples.json").read_text())


def upgraded(text):
    for before, after in UPGRADES.items():
        text = text.replace(before, after)
    return text


def run_page(name):
    exec(compile(upgraded(EXAMPLES["pages"][name]), name, "exec"), {"__name__": "example"})


def run_docstring(name):
    modules = [importlib.import_module(f"dpm_jax{part}") for part in reversed(PARTS)]
    names = {public: getattr(module, public) for module in modules for public in module.__all__}
    steps = [doctest.Example(*map(upgraded, step)) for step in EXAMPLES["docstrings"][name]]
    result = doctest.DocTestRunner().run(doctest.DocTest(steps, names, name, None, 0, None))
    assert (result.failed, result.attempted) == (0, len(steps))


def parse_commands(name):
    for command in EXAMPLES[name]:
        build_parser().parse_args(shlex.split(upgraded(command), comments=True))


def slow_case(run, name):
    mark = pytest.mark.exhaustive if name in ("index.md", "jax.md") else pytest.mark.slow
    return pytest.param(run, name, id=name, marks=mark)


@pytest.mark.parametrize(
    ("run", "name"),
    [
        pytest.param(parse_commands, "commands", id="commands"),
        *(slow_case(run_docstring, name) for name in EXAMPLES["docstrings"]),
        *(slow_case(run_page, name) for name in EXAMPLES["pages"]),
    ],
)
def test_a_documented_example_runs(run, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(name)
