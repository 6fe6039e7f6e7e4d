"""The result of one test, and its description in plain words."""

import math
import textwrap
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from dpm_jax.messages import count, show

# The lowest Bayes factor of each grade. The paper's rule of thumb is that 10 is strong.
_GRADES = ((100, "very strong"), (10, "strong"), (3, "moderate"))
_PAPER = "the paper's, a Dirichlet-process mixture"
_MODELS = {"rjmcmc": _PAPER, "smc": _PAPER, "copula": "the copula engine's, on the ranks' moments"}
_LARGE_ERROR = "The Monte Carlo error is large"
#: Why each method's Bayes factor may be rough, and what to do about it.
_WHEN_ROUGH = {
    "rjmcmc": (
        "The chains seldom switched models",
        'With hand_over=True, or method="smc", SMC gives the size.',
    ),
    "smc": (_LARGE_ERROR, "Raise n_particles for a better figure."),
    "copula": (
        _LARGE_ERROR,
        'Use method="smc" for the sampler\'s Bayes factor, with a smaller error.',
    ),
}
_SHAPE_IN_FULL = {
    "": "too weak to say",
    "few rows": "rests on a few rows; look at a plot",
    "risk rises": "the risk rises with x",
    "risk falls": "the risk falls as x rises",
    "risk differs": "the risk differs between the classes",
    "crossing": "the effect on the risk changes with time",
}
_CARRIED_BY = {
    "one pair": "one pair of members",
    "shared factor": "a shared factor, which moves many members together",
    "shared spread": "a shared spread: rows are far from the centre on both sides at once",
    "many weak links": "many weak links, none of which stands out",
    "many links": "many links between members",
    "shift": "a shift between the classes",
    "spread": "a spread that differs between the classes",
    "other": "a shape that differs between the classes",
}


def _numeric(*values: object) -> bool:
    return all(isinstance(value, float | np.ndarray) for value in values)


@dataclass(frozen=True, repr=False, eq=False)
class DependenceResult:
    """What ``dependence_test`` found. A value that was not computed is NaN.

    Attributes:
        statistic: what the p-value and the threshold refer to: the method's own estimate of
            the log Bayes factor, or a comparator's statistic.
        pvalue: the chance of a statistic this large under independence. Never 0.
        log_bayes_factor: natural log, for dependence over independence.
        mcse: the Monte Carlo standard error of ``log_bayes_factor``. For the samplers it
            covers the breaking of ties and the random ranks given covariates, as the status does.
        threshold: what the statistic must pass for a 5% level. Groups, classes and censored
            times have none, and no ``null``: their p-values come from no sample.
        n: the rows used.
        status: ``"ok"``; ``"rough"``, if the size of the Bayes factor is not to be quoted;
            or ``"unmixed"``, if even its direction is in doubt. The p-value holds for all.
        method: the method behind the statistic. It is ``"smc"`` when that took over from
            the chains, as it does for most groups.
        null: the statistic's values under independence, sorted.
        sized_by: ``"smc"`` if that gave the Bayes factor, its error and the status in place
            of the chains; otherwise empty.
        better_method: if a sampler had to break many ties, or to adjust with random numbers, a
            method that does neither.
        strength: how tight the link is, from 0 to 1 and whatever its shape. For normal data it
            is about the absolute correlation. Like the next two, it is given by the Bayesian
            methods for two scalars, after any adjustment. The copula engine also gives it, and
            ``shape``, for groups and classes.
        spearman: the rank correlation, whose sign is the direction. Two classes count as 0 and 1,
            in their order. For a censored time it is the ``strength`` of the straight effect alone,
            and is negative where the risk rises.
        shape: how y follows x: ``"rising"``, ``"falling"``, ``"U-shaped"`` (any way up),
            ``"spread"`` or ``"other"``, the last three only on evidence against a monotone link;
            ``"few rows"`` if it rests on those; empty where it is too weak to say. For groups,
            what carries the link: ``"one pair"``, ``"shared factor"``, ``"shared spread"``,
            ``"many weak links"`` or ``"many links"``. For classes, how they differ: ``"shift"``,
            ``"spread"`` or ``"other"``. For a censored time: ``"risk rises"``, ``"risk falls"``,
            ``"risk differs"`` for classes, ``"U-shaped"``, ``"crossing"`` or ``"other"``.
        n_permutations: the size of the null behind the p-value. If that is more than was asked
            for, ``null`` holds evenly spaced values of it.
        treatment: what covariates or replicates had done to x and y; otherwise empty.
        lag: with ``max_lag``, the steps by which y follows x where the evidence is strongest; it is
            negative where y leads. The effect sizes are at that lag. Otherwise None.
        view: what the effect sizes describe: the ``"values"``, or, if rows are alike and the
            evidence came from what their neighbours do not predict, those ``"innovations"``.
        x_driver: for the copula engine's groups, x's member in the best pair of members, by name
            or position. For classes, the one that stands out; of two, that in which y is higher;
            and against a censored time, that whose risk is most clearly high. Otherwise None.
        y_driver: the same for y.
        classes: the sides that were tested as classes: ``"x"``, ``"y"``, ``"xy"`` or neither.
        samplers_apply: False for time series, classes and groups, where no sampler is advised.
        n_events: for a censored time, the events among the ``n`` rows. Otherwise None.
    """

    statistic: float
    pvalue: float
    log_bayes_factor: float
    mcse: float
    threshold: float
    n: int
    status: str
    method: str
    null: Float[np.ndarray, " B"] = field(default_factory=lambda: np.empty(0))
    sized_by: str = ""
    better_method: str = ""
    strength: float = math.nan
    spearman: float = math.nan
    shape: str = ""
    n_permutations: int = 0
    treatment: str = ""
    lag: int | None = None
    x_driver: Any = None
    y_driver: Any = None
    classes: str = ""
    samplers_apply: bool = True
    view: str = "values"
    n_events: int | None = None

    @property
    def bayes_factor(self) -> float:
        """exp(log_bayes_factor), which is infinite past the range of a float."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bayes_factor))

    @property
    def posterior_prob(self) -> float:
        """The posterior probability of dependence, from a prior probability of one half."""
        return float(expit(self.log_bayes_factor))

    @property
    def model(self) -> str:
        """The model whose Bayes factor this is: the paper's or the copula engine's. Else empty."""
        return _MODELS.get(self.method, "")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DependenceResult):
            return NotImplemented
        values = [(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)]
        return all(np.array_equal(a, b, equal_nan=_numeric(a, b)) for a, b in values)

    def __repr__(self) -> str:
        size = f"n = {self.n}" + (f", {count(self.n_events, 'event')}" if self.n_events else "")
        lines = [f"DependenceResult ({self.method}, {size}): {self._verdict()}"]
        rows = {"model": self.model} if self.model else {}
        rows |= self._evidence() | self._calibration() | self._effects()
        rows |= {"adjusted as": self.treatment} if self.treatment else {}
        rows["status"] = self.status
        lines += [f"  {name:<21}{value}" for name, value in rows.items()]
        advice = f"{self._advice()} {self._advice_on_ties()}".strip()
        lines += textwrap.wrap(advice, 88, initial_indent="  ", subsequent_indent="  ")
        return "\n".join(lines)

    def _evidence(self) -> dict[str, str]:
        value, source = self.log_bayes_factor, self.sized_by.upper()
        if math.isnan(value):
            return {"statistic": f"{self.statistic:.5g}"}
        if self.status != "ok":  # its error is no measure of how far off it may be
            error = f" +/- {self.mcse:.2f}" if self.mcse else ""
            rows = {"log Bayes factor": f"roughly {value:.1f}, error unknown"}
        else:
            error = f" +/- {self.mcse:.2f}" if self.mcse else ""
            rows = {"log Bayes factor": f"{value:.2f}" + error}
            if abs(value) < 700:
                rows["Bayes factor"] = f"{self.bayes_factor:.3g}"
            rows["P(dependent | data)"] = f"{self.posterior_prob:.3f}"
        if source:
            rows["log Bayes factor"] += f" (by {source})"
        return rows

    def _calibration(self) -> dict[str, str]:
        # The copula engine's null is a table, of which ``null`` only shows a sample.
        rows, size = {}, (self.n_permutations or len(self.null)) * (self.method != "copula")
        if size and math.isclose(self.pvalue * (size + 1), 1):
            rows["p-value"] = (
                f"<= {self.pvalue:.3g} (a bound: none of {size} permutations reach it)"
            )
        elif size and self.pvalue * (size + 1) < 1:
            rows["p-value"] = f"{self.pvalue:.3g} (extrapolated beyond {size} permutations)"
        elif not math.isnan(self.pvalue):
            rows["p-value"] = f"{self.pvalue:.3g}" + (f" ({size} permutations)" if size else "")
        if not math.isnan(self.threshold):
            rows["5% threshold"] = f"{self.threshold:.4g}"
            if self.sized_by not in ("", self.method):
                rows["5% threshold"] += " (for the chains' statistic, which gives the p-value)"
        return rows

    def _effects(self) -> dict[str, str]:
        if math.isnan(self.strength):
            return {}
        rows = {} if self.lag is None else {"lag (y after x)": f"{self.lag:+d}".replace("+0", "0")}
        rows |= {} if self.view == "values" else {"link seen in": "what neighbours do not predict"}
        rows["strength (0 to 1)"] = f"{self.strength:.2f}"
        if not (math.isnan(self.spearman) or self.n_events):
            rows["Spearman"] = f"{self.spearman:+.2f}"
        if self.n_events or not (self.classes or math.isnan(self.spearman)):
            rows["shape"] = _SHAPE_IN_FULL.get(self.shape, self.shape)
        elif len(self.classes) == 2 and self.shape:
            rows["carried by"] = "classes that occur together more or less often than by chance"
        else:
            rows["carried by"] = _CARRIED_BY.get(self.shape, "too weak to say")
        return rows | (self._drivers() if self.shape else {})

    def _drivers(self) -> dict[str, str]:
        named = " and ".join(
            f"{side}'s {'class' if side in self.classes else 'column'} {show(driver)}"
            for side, driver in (("x", self.x_driver), ("y", self.y_driver))
            if driver is not None
        )
        title = "stands out" if self.classes else "strongest members"
        if self.n_events:
            title = "higher risk in"
        elif not math.isnan(self.spearman):
            title = {"x": "y is higher in", "y": "x is higher in"}.get(self.classes, "go together")
        return {title: named} if named else {}

    def _verdict(self) -> str:
        if self.status == "unmixed":
            return "the Bayes factor cannot be trusted"
        if math.isnan(self.log_bayes_factor):
            if math.isnan(self.pvalue):
                return "not calibrated"
            return f"dependence is {'' if self.pvalue <= 0.05 else 'not '}significant at 5%"
        side = "dependence" if self.log_bayes_factor > 0 else "independence"
        if self.status == "rough":
            return f"the data favour {side}, by an uncertain amount"
        for lowest, grade in _GRADES:
            if abs(self.log_bayes_factor) >= math.log(lowest):
                return f"{grade} evidence of {side}"
        return "little evidence either way"

    def _advice(self) -> str:
        if self.status == "ok":
            if self.pvalue <= 0.05 and self.log_bayes_factor < math.log(3):
                return (
                    "Yet the p-value is significant: few permutations score this high. "
                    "That points to dependence weaker than the prior expects."
                )
            return ""
        cause, effort = _WHEN_ROUGH[self.sized_by or self.method]
        if self.better_method:  # more effort would not mend what breaking the ties adds
            cause, effort = _LARGE_ERROR, ""
        if not self.samplers_apply:
            effort = ""
        cause += ": do not quote the size of the Bayes factor."
        if self.status == "unmixed":
            cause = "Independent runs disagree even on the direction."
        holds = "" if math.isnan(self.pvalue) else " The p-value still holds."
        return f"{cause}{holds} {effort}".strip()

    def _advice_on_ties(self) -> str:
        if not self.better_method:
            return ""
        if self.treatment:
            return (
                "Adjusting drew random numbers, which costs power and makes the result depend on "
                f'the seed. Use method="{self.better_method}", which draws none.'
            )
        return (
            "Many values are tied, and breaking ties at random costs power and makes the result "
            f'depend on the seed. Use method="{self.better_method}", which keeps them.'
        )
