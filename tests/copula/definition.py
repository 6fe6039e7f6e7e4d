"""The copula engine's statistic for untied columns, from its definition and in float64."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm, rankdata

from dpm_jax.copula.mixture import shipped_mixture
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES


def features(values):
    levels = rankdata(values) / (len(values) + 1)
    return np.polynomial.legendre.legvander(2 * levels - 1, 15) * np.sqrt(2 * np.arange(16) + 1)


def images(x, y):
    flipped = [(u, v) for u in (x, -x) for v in (y, -y)]
    return flipped + [(v, u) for u, v in flipped]


def statistic(x, y):
    n, (log_weights, means, variances) = len(x), shipped_mixture()
    terms, share = [], 0.4 * n / (n + 250)
    for u, v in images(x, y):
        f, g = (own - own.mean(axis=0) for own in (features(u), features(v)))
        z = (f.T @ g)[X_DEGREES, Y_DEGREES] * np.sqrt(n - 1) / n
        ratios = norm.logpdf(z, means, np.sqrt(1 + variances)) - norm.logpdf(z)
        terms += [*(np.log((1 - share) / 8) + log_weights + ratios.sum(axis=1))]
    terms.append(np.log(share) + norm.logpdf(z[0], 0, 10**0.5) - norm.logpdf(z[0]))
    total = logsumexp(terms)
    return total if total < 0 else n / 2 * np.log1p(2 * total / n)
