"""The examples of each release's README, manual and docstrings, as they stood.

``tests/test_docs.py`` runs today's, so one that has not changed is not run again here. Nor is one
that a later release still had.
"""

import doctest
import functools
import importlib
import shlex
from pathlib import Path

import pytest

from tests.release import calls, surface
from tests.release.releases import RELEASES
from tests.release.stored import each, read_json


@functools.cache
def examples(release):
    return read_json(release, "examples")


@functools.cache
def today():
    return surface.examples(Path(__file__).parents[2])


def later(release, kind):
    """The examples of one kind that came after a release, up to today's."""
    since = [*map(examples, RELEASES[RELEASES.index(release) + 1 :]), today()]
    return [example for one in since for example in one[kind].values()]


@pytest.mark.exhaustive
@each(lambda release: examples(release)["pages"])
def test_a_page_runs(release, name, tmp_path, monkeypatch):
    code = examples(release)["pages"][name]
    if any(current.startswith(code) for current in later(release, "pages")):
        pytest.skip("a later manual has the same code")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, name, "exec"), {"__name__": "example"})


@pytest.mark.exhaustive
@each(lambda release: examples(release)["docstrings"])
def test_a_docstring_gives_the_same_output(release, name):
    steps = examples(release)["docstrings"][name]
    if steps in later(release, "docstrings"):
        pytest.skip("a later docstring has the same example")
    modules = map(importlib.import_module, reversed(release.modules))
    names = {one: getattr(module, one) for module in modules for one in module.__all__}
    parts = [doctest.Example(source, output) for source, output in steps]
    result = doctest.DocTestRunner().run(doctest.DocTest(parts, names, name, None, 0, None))
    assert (result.failed, result.attempted) == (0, len(steps))


@each(lambda release: dict.fromkeys(examples(release)["commands"]))
def test_a_command_is_understood(release, name):
    parser = surface.parser_of(calls.command)
    assert parser.parse_known_args(shlex.split(name, comments=True))[1] == []
