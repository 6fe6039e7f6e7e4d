"""A column's terms less what covariates and replicates explain, alike in every condition.

Small strata and few replicates both weaken a link. So only linear steps are taken here: centring
rows, or averaging them, changes a covariance in a known way, whatever their number.
"""

import numpy as np
from jaxtyping import Float

from dpm_jax.changes.influence import DEGREES, REACH
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.smoother import Strata

Terms = Float[np.ndarray, "W n"]
Features = Float[np.ndarray, "D n"]

#: A smaller variance than this is rounding.
_FLAT = 1e-9


def less_covariates(adjustment: Adjustment, features: Features) -> tuple[Features, int]:
    """The features less their fit on the covariates, and the degrees of freedom that it took.

    Every column loses the same directions. Two that lost different ones would be less linked.
    """
    functions = adjustment.shared
    rest = adjustment.groups.centred(features)
    return rest - rest @ functions.T @ functions, int(adjustment.strata.max()) + len(functions)


def plain_residuals(
    adjustment: Adjustment, values: Float[np.ndarray, " n"]
) -> tuple[Float[np.ndarray, " n"], int]:
    """The values less their fit on the covariates, and the degrees of freedom that it took.

    The logarithms serve if they fit better. Unlike a screen, this does not divide by each stratum's
    spread, which would weaken links more in smaller strata.
    """
    # Times the geometric mean, the logarithms' squares compare as likelihoods (Box and Cox, 1964).
    scales = [values / abs(values).max()]
    if values.min() > 0:
        scales.append((logs := np.log(scales[0])) * np.exp(logs.mean()))
    fits = (less_covariates(adjustment, (scale / scales[0].std())[None]) for scale in scales)
    rest, lost = min(fits, key=lambda fit: fit[0].var())
    sizes = adjustment.groups.sizes[adjustment.strata].clip(2)
    return (rest[0] / np.sqrt(1 - 1 / sizes) / (rest.std() + _FLAT)).round(7), lost


def as_fewer_replicates(
    features: Features, sets: Strata, single: float, free: float
) -> tuple[Features, float]:
    """Features whose products are, on average, those of the means of ``1 / single`` replicates.

    Each row keeps its set's mean, and as much of its own departure from that as gives the noise
    of so few. Noise that two columns share is thus kept too. Covariates have left the share
    ``free`` of the means' variance. The rows that are worth one independent row come second.
    """
    means, noise = sets.means(features), len(sets.sizes) / len(sets.codes)
    kept = free * max(single - noise, 0) / max(1 - noise, _FLAT)
    features = means + kept**0.5 * (features - means)
    alike = (sets.sums(features[:1]) ** 2).sum() / (features[0] @ features[0] + _FLAT)
    return features, max(float(alike), 1.0)


def with_features(terms: Terms, features: Features, groups: Strata, noise_left: float) -> Terms:
    """The terms with other ``features``, scaled to a variance of 1 within each of the ``groups``.

    That variance includes the noise that thinning would add, of which ``noise_left`` remains.
    """
    influence, noise = terms[REACH:].copy(), np.zeros_like(features)
    present = groups.means(terms[:REACH] ** 2) > 0
    noise[:DEGREES] = 1 - 2 * influence[:: REACH + 1] - terms[:DEGREES] ** 2
    squares = features**2 + noise_left * noise
    variance = groups.means(squares).clip(_FLAT)
    influence[:: REACH + 1] = (present * (1 - squares / variance) / 2)[:DEGREES]
    return np.concatenate([present * features / np.sqrt(variance), influence])
