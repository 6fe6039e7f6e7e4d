"""Every program that a test, a screen or a fit compiles also lowers for CUDA and TPU."""

import ast
import functools
from pathlib import Path

import jax
import numpy as np
import pytest

import dpm_jax as dpm
from dpm_jax.changes.influence import DEGREES, WIDTH
from dpm_jax.changes.spread import NO_SPREADS
from dpm_jax.changes.terms import code_groups
from dpm_jax.changes.testing import Change
from dpm_jax.copula.alike.features import OnOwnRows, WithExtra, features_by_row
from dpm_jax.copula.alike.statistic import TwoViews
from dpm_jax.copula.coding import code_ranks
from dpm_jax.copula.effect_sizes import EffectSizes
from dpm_jax.copula.evidence import Copula
from dpm_jax.copula.features import score_list, score_tile, select_in_tile
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.groups.preparing import scores_of_columns
from dpm_jax.methods import choose
from dpm_jax.paper import smc
from dpm_jax.paper.chains import estimate_each
from dpm_jax.paper.densities import chains
from dpm_jax.runtime.programs import gather
from dpm_jax.screening.direct.links import covariances, regress

ROWS, COUNT = 1024, 512


def floats(*shape):
    return jax.ShapeDtypeStruct(shape, "float32")


def integers(*shape):
    return jax.ShapeDtypeStruct(shape, "int32")


ARRAYS = {
    code_ranks: [integers(COUNT, ROWS)],
    code_levels: [integers(COUNT, ROWS)],
    code_features: [integers(COUNT, ROWS), floats(COUNT, 15, ROWS), integers(COUNT)],
}
EXTRA = [floats(COUNT, *shape) for shape in [(3, ROWS), (16, 64), (3, 128), (), (), (3, ROWS)]]
IN_UNITS = TwoViews(False, ((2, 16, 32),), 32 * (32,))
SPREADS = floats(COUNT, *NO_SPREADS.shape)
ON_FEATURES = [
    *(
        (function, (IN_UNITS, WithExtra(code, 6)), 2 * (ARRAYS[code] + EXTRA))
        for function, codes in ((score_tile, [code_ranks]), (score_list, ARRAYS))
        for code in codes
    ),
    (score_tile, (EffectSizes(), OnOwnRows(code_ranks)), 2 * ARRAYS[code_ranks]),
    *((features_by_row, code, arrays) for code, arrays in ARRAYS.items()),
    *((scores_of_columns, code, arrays) for code, arrays in ARRAYS.items()),
    *(
        (function, (statistic, code), 2 * arrays)
        for function in (score_list, score_tile)
        for statistic in (Copula(), EffectSizes())
        for code, arrays in ARRAYS.items()
    ),
    *(
        (
            function,
            (change, code_groups),
            2 * [*ARRAYS[code_ranks], floats(COUNT, W, ROWS), SPREADS],
        )
        for function, change, W in (
            (score_tile, Change(2, 1, False, 128, 0.5), 1 + WIDTH),
            (score_list, Change(3, 1, False, 128, 0.5), 1 + WIDTH),
            (score_tile, Change(3, 4, True, 64, 0.5), 1 + DEGREES),
            (score_list, Change(2, 4, False, 64, 0.5), 1 + DEGREES),
        )
    ),
    (select_in_tile, (Copula(), code_levels, 20), 2 * ARRAYS[code_levels] + 2 * [integers(COUNT)]),
    (covariances, 0, [floats(8, ROWS), floats(8, 50, 4, ROWS), floats(8), floats(8, 50)]),
    (regress, 4, [floats(8, 201, 201), floats(8), floats(8, 50)]),
    (gather, (COUNT, 1, 2 * ROWS), [floats(2048, 1, ROWS), integers(COUNT)]),
]
SAMPLERS = [
    (
        function,
        method,
        [jax.ShapeDtypeStruct((8, 2), "uint32"), *2 * [floats(8, width, 512)], *more],
    )
    for width in (1, 2)
    for function, method, more in [
        (estimate_each, choose("rjmcmc"), []),
        (smc._each_against, choose("smc"), [floats(8, 2), floats(8, 1)]),
        (smc._each_independent, choose("smc"), []),
    ]
]


def name(value):
    parts = value if isinstance(value, tuple) else [value]
    return "-".join(getattr(part, "__name__", type(part).__name__) for part in parts)


def lowered(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    assert "callback" not in text
    return text


@pytest.mark.parametrize(("function", "options", "arrays"), ON_FEATURES, ids=name)
@pytest.mark.slow
def test_programs_on_features_lower_with_products_in_full_precision(function, options, arrays):
    wanted = [jax.ShapeDtypeStruct((COUNT, 2), bool)] * (function in (score_tile, select_in_tile))
    text = lowered(functools.partial(function, options), *arrays, *wanted)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)
    assert products or function in (gather, features_by_row, scores_of_columns)


@pytest.mark.slow
@pytest.mark.parametrize(("function", "options", "arrays"), SAMPLERS, ids=name)
def test_the_samplers_lower(function, options, arrays):
    assert "stablehlo.while" in lowered(functools.partial(function, options), *arrays)


@pytest.mark.slow
def test_the_density_fit_lowers():
    def fit(x, y):
        keys, prior = jax.random.split(jax.random.key(0), 2), dpm.Prior()
        data = dpm.kernels.make_data(x, y, np.ones(128, bool))
        return chains._advance(keys, chains._start(keys, data, prior, True), data, prior, 5, 0, 9)[
            1:
        ]

    assert "stablehlo.while" in lowered(fit, floats(128, 1), floats(128, 1))


def test_the_copula_engine_lowers_for_groups():
    def pure(x, y):
        return dpm.log_bayes_factor(jax.random.key(0), x, y, method="copula")

    text = lowered(jax.vmap(pure), floats(8, 100, 5), floats(8, 100, 200))
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


def test_no_program_is_left_out():
    paths = Path(dpm.__file__).parent.rglob("*.py")
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text())))
    makers = ("Program", "_run", "_run_tile", "self.program", "method.program", "alone.program")
    calls = (n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in makers)
    built = {ast.unparse(call.args[0]) for call in calls} - {"function", "self.function"}
    assert built == {function.__name__ for function, *_ in ON_FEATURES + SAMPLERS}
