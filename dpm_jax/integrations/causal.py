"""The conditional test inside causal-learn's searches."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.data.classes import wanted_classes
from dpm_jax.messages import import_extra
from dpm_jax.screens import screen

_NAME = "dpm_jax"


def register_causal_learn() -> None:
    """Make ``indep_test="dpm_jax"`` work in causal-learn's ``pc``, ``fci`` and ``CIT``.

    Each test is the copula engine's, given the conditioning variables as covariates. A variable
    that is constant, or that those determine, counts as independent. Two keywords pass through
    causal-learn: ``seed``, and ``categories``, the positions of the columns whose numbers only name
    classes. Those are tested as classes, and given as strata. It needs the extra ``causal-learn``.
    """
    tests = import_extra("causallearn.utils.cit", "causal-learn")
    tests.register_ci_test(_NAME, _test_class())


@functools.cache
def _test_class() -> type:
    base: Any = import_extra("causallearn.utils.cit", "causal-learn").CIT_Base

    class DpmJax(base):
        categories: Sequence[int] = ()  # for a test that was pickled without them

        def __init__(
            self, data: np.ndarray, seed: int = 0, categories: Iterable[int] = (), **options: Any
        ) -> None:
            super().__init__(data, **options)
            categories = wanted_classes(categories)
            if categories is True or any(j not in range(data.shape[1]) for j in categories):
                raise ValueError(f"categories must list positions of columns, got {categories!r}")
            self.seed, self.categories = seed, sorted(map(int, categories))
            named = f", categories {self.categories}" if categories else ""
            self.check_cache_method_consistent(_NAME, f"seed {seed}{named}")

        def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
            x, y, given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
            if key not in self.pvalue_cache:
                frame = pd.DataFrame(self.data[:, x + y + given], columns=x + y + given)
                strata = {j: "category" for j in given if j in self.categories}
                found = screen(
                    frame[x + y],
                    categories=[j for j in x + y if j in self.categories],
                    given=frame[given].astype(strata) if given else None,
                    effect_sizes=False,
                    seed=self.seed,
                    progress=False,
                )
                self.pvalue_cache[key] = float(found["pvalue"].fillna(1.0).iloc[0])
            return self.pvalue_cache[key]

        def __reduce__(self) -> tuple[Any, ...]:
            """A search's result holds its test, and pickle cannot find a class made here."""
            return _blank_test, (), vars(self)

    return DpmJax


def _blank_test() -> Any:
    return object.__new__(_test_class())
