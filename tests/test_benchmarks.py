"""Every benchmark serves a page. The accelerator's runs small on a CPU, and its check can fail."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks import accelerator

ROOT = Path(__file__).parents[1]


def test_a_page_names_every_benchmark():
    text = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    named = set(re.findall(r"\bbenchmarks\.(\w+)", text))
    scripts = {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    assert scripts - named == {"__init__", "common", "confounding", "shapes"}  # these run nothing


@pytest.mark.parametrize(
    ("task", "size"),
    [
        ("transcriptome", 300),
        *(
            pytest.param(*one, marks=pytest.mark.slow)
            for one in [("comparison", 100), ("sampler", 4)]
        ),
        *(
            pytest.param(task, 2, marks=pytest.mark.exhaustive)
            for task in ("permutations", "smc", "numpyro")
        ),
    ],
)
def test_a_task_agrees_with_the_cpu_and_is_timed(task, size, capsys):
    assert accelerator.main(["--only", task, "--size", str(size)]) == 0
    cells = capsys.readouterr().out.splitlines()[-1].split(" | ")
    assert cells[:3] == [f"| {task}", "0.00", str(size)] and float(cells[5]) > 0


@pytest.mark.parametrize("error", [0.2, np.nan])
def test_an_answer_that_differs_fails_it(error, monkeypatch):
    def make(size):
        return lambda: (np.ones(size) + (0 if jax.config.jax_default_device else error), 0.1)

    monkeypatch.setattr(accelerator, "TASKS", {"wrong": accelerator.Task(make, 2, 2, "pair")})
    assert accelerator.main([]) == 1
