"""The methods by name, and the prepared test that each makes of some columns.

This is the one place that knows them all. It loads none until asked, so that ``--help`` is quick
and a screen pays for its own method alone.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

from dpm_jax.messages import check_count, check_flag, note

if TYPE_CHECKING:
    from dpm_jax.columns.columns import Columns
    from dpm_jax.groups.variables import Variables

SAMPLERS = ("rjmcmc", "smc")
BAYESIAN = (*SAMPLERS, "copula")
COMPARATORS = ("lr", "dcov", "hhg", "ddp", "mic")
NAMES = ("auto", *BAYESIAN, *COMPARATORS)


def choose(
    name: str,
    prior: Any = None,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    **for_chains: Any,
) -> Any:
    """The method of this name with a user's options, which it checks. None takes a default.

    "auto" is the paper's sampler if one of its options was given, and else the copula engine.
    """
    options = {
        "prior": prior,
        "n_chains": n_chains,
        "n_sweeps": n_sweeps,
        "n_particles": n_particles,
    }
    options = {option: value for option, value in options.items() if value is not None} | for_chains
    if name not in NAMES:
        raise ValueError(f"method must be one of {', '.join(NAMES)}; got {name!r}")
    hand_over = check_flag("hand_over", hand_over)
    if prior is not None:
        from dpm_jax.kernels.prior import check_prior

        check_prior(prior)
    name = name if name != "auto" else "rjmcmc" if options else "copula"
    kind = _class_of(name)
    fields = {field.name for field in dataclasses.fields(kind)}
    if unused := [option for option in options if option not in fields]:
        note(f"method {name!r} makes no use of {', '.join(unused)}")
    for option, least in getattr(kind, "least", {}).items():
        if option in options:
            options[option] = check_count(option, options[option], least)
    options |= {"name": name, "hand_over": hand_over}
    return kind(**{option: value for option, value in options.items() if option in fields})


def prepare(
    method: Any,
    columns: "Columns",
    n_permutations: int,
    seed: int,
    progress: bool = False,
    variables: "Variables | None" = None,
    dims: tuple[int, int] = (1, 1),
    lone: bool = False,
    exact: bool = False,
) -> Any:
    """The method's prepared test of pairs of raw ``columns``, or of ``variables`` made of them.

    Its null holds at least ``n_permutations`` values, or ``exact``ly so many. ``dims`` splits the
    columns into the groups of a ``lone`` pair, for the methods that have no views of groups.
    """
    if method.name != "copula":
        from dpm_jax.paper.ranking import RandomRanks
        from dpm_jax.paper.testing import kind_of_test

        if neighbours := columns.design.neighbours:
            raise ValueError(
                f'{neighbours.keyword} needs method="copula"; method {method.name!r} takes the '
                "rows to be independent"
            )
        if columns.design.events:
            raise ValueError(f'censored times need method="copula", not {method.name!r}')
        ranks, kind = RandomRanks(columns, seed), kind_of_test(method, dims)
        return kind(method, ranks, n_permutations, progress, dims, lone, exact)

    from dpm_jax.copula.testing import CopulaTest

    test: Any
    if variables:
        from dpm_jax.groups.testing import GroupTest

        test = GroupTest(columns.adjusted(), n_permutations, variables, seed)
    elif columns.design.neighbours:
        from dpm_jax.copula.alike.testing import AlikeTest

        test = AlikeTest(columns.adjusted(), n_permutations)
    else:
        test = CopulaTest(columns.adjusted(), n_permutations)
    if columns.design.events:
        from dpm_jax.copula.censored.testing import OutcomeTest

        test = OutcomeTest(test, variables, n_permutations > 0)
    return test


def _class_of(name: str) -> Any:
    if name == "copula":
        from dpm_jax.copula.evidence import Copula

        return Copula
    from dpm_jax.paper.chains import Chains
    from dpm_jax.paper.comparators.method import Comparator
    from dpm_jax.paper.smc import Smc

    return {"rjmcmc": Chains, "smc": Smc}.get(name, Comparator)
