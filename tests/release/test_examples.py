"""The examples of the release's README, manual and docstrings, as they stood.

``tests/test_docs.py`` runs today's, so one that has not changed is not run again here.
"""

import doctest
import functools
import shlex
from pathlib import Path

import pytest

import dpm_jax as dpm
from tests.fixtures.release_4e1f394 import calls, surface
from tests.release.stored import read_json

RELEASED = read_json("examples")


@functools.cache
def today():
    return surface.examples(Path(__file__).parents[2])


@pytest.mark.exhaustive
@pytest.mark.parametrize("page", RELEASED["pages"])
def test_a_page_runs(page, tmp_path, monkeypatch):
    code = RELEASED["pages"][page]
    if any(current.startswith(code) for current in today()["pages"].values()):
        pytest.skip("today's manual has the same code")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page, "exec"), {"__name__": "example"})


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", RELEASED["docstrings"])
def test_a_docstring_gives_the_same_output(name):
    steps = RELEASED["docstrings"][name]
    if steps in today()["docstrings"].values():
        pytest.skip("one of today's docstrings has the same example")
    modules = (dpm, dpm.kernels, dpm.numpyro)
    names = {each: getattr(module, each) for module in modules for each in module.__all__}
    examples = [doctest.Example(source, output) for source, output in steps]
    result = doctest.DocTestRunner().run(doctest.DocTest(examples, names, name, None, 0, None))
    assert (result.failed, result.attempted) == (0, len(steps))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_is_understood(command):
    parser = surface.parser_of(calls.command)
    assert parser.parse_known_args(shlex.split(command, comments=True))[1] == []
