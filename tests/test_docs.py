import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

import dpm_jax
from dpm_jax.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = [ROOT / "README.md", ROOT / "docs/guide/pair.md", *(ROOT / "docs").glob("files*.md")]
SOURCES = sorted((ROOT / "dpm_jax").rglob("*.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            p, id=p.relative_to(ROOT).as_posix(), marks=[pytest.mark.slow] * (p not in QUICK)
        )
        for p in PAGES
        if blocks(p, "python")
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=lambda p: p.stem
)
@pytest.mark.slow
def test_docstring_examples(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


def test_commands_parse_and_links_lead_somewhere():
    commands = []
    for page in PAGES:
        for block in blocks(page, "sh"):
            commands += re.findall(r"dpm-jax (.*)", block.replace("\\\n", ""))
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    assert commands
    for command in commands:
        build_parser().parse_args(shlex.split(command, comments=True))


def test_the_benchmarks_that_the_manual_names_exist():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    names = set(re.findall(r"\bbenchmarks(?:\.[a-z_]+)+", text)) - {"benchmarks.builders"}
    assert names
    assert [name for name in names if not (ROOT / f"{name.replace('.', '/')}.py").exists()] == []


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    parts = {*dpm_jax._SUBPACKAGES, "copula"}
    for module in (dpm_jax, *(importlib.import_module(f"dpm_jax.{part}") for part in parts)):
        assert [name for name in module.__all__ if not re.search(rf"`{name}\b", page)] == []
