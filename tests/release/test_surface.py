"""A release's names, arguments and options may be added to, but never lost or changed."""

import functools
import pkgutil

import jax
import pandas as pd
import pytest

import dpm_jax as dpm
from tests.release import calls, surface
from tests.release.stored import each, each_release, read_json


@functools.cache
def released(release):
    return read_json(release, "surface")


def assert_takes_the_same_calls(now, then):
    names = {name for name, _, _ in then}
    assert [parameter for parameter in now if parameter[0] in names] == then
    positional = [parameter for parameter in then if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    for name, kind, default in now:
        assert name in names or default is not None or kind.startswith("VAR"), f"{name} is required"


@each(lambda release: released(release)["names"])
def test_a_public_name_keeps_its_arguments_fields_and_methods(release, name):
    module, _, short_name = name.rpartition(".")
    assert short_name in pkgutil.resolve_name(module).__all__
    thing = getattr(pkgutil.resolve_name(module), short_name)
    now, then = surface.describe(thing), released(release)["names"][name]
    assert_takes_the_same_calls(now.get("parameters", []), then.get("parameters", []))
    assert now.get("value") == then.get("value")
    items = then.get("items", [])
    assert now.get("items", [])[: len(items)] == items
    if "tuple" in then:
        assert now["tuple"] == then["tuple"]  # one more field would break unpacking
    for attribute in then.get("attributes", []):
        assert hasattr(thing, attribute) or attribute in now.get("items", [])
    for method, parameters in then.get("methods", {}).items():
        assert_takes_the_same_calls(
            surface.describe(getattr(thing, method))["parameters"], parameters
        )


@each_release
def test_full_output_unpacks_as_it_did(release):
    def estimate(key):
        return dpm.log_bayes_factor(key, *release.chain_data(), method="copula", full_output=True)

    assert (
        list(jax.eval_shape(estimate, jax.random.key(0))._fields)
        == released(release)["full_output"]
    )


@pytest.mark.parametrize("method", ["rjmcmc", "copula", "lr"])
@each_release
def test_a_screen_has_the_same_default_columns(release, method):
    text = str(pd.Series(["text"]).dtype)  # it depends on the version of pandas
    columns = released(release)["screen_columns"].items()
    expected = [(name, text if dtype == "object" else dtype) for name, dtype in columns]
    results = dpm.screen(release.table()[["a", "b"]], method=method)
    assert list(results.dtypes.astype(str).items()) == expected


@each_release
def test_the_commands_keep_their_options(release):
    options = surface.options(surface.parser_of(calls.command))
    for name, then in released(release)["options"].items():
        now = options.pop(name)
        if now["choices"] and then["choices"]:
            now["choices"] = [choice for choice in then["choices"] if choice in now["choices"]]
        assert now == then, name
    commands = {name.split()[0] for name in released(release)["options"]}
    required = [name for name, added in options.items() if added["required"]]
    assert [name for name in required if name.split()[0] in commands] == []
