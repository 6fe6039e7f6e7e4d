"""The model of docs/theory/model.md in plain NumPy, and Bayes factors by draws from its prior.

Nothing here comes from the package. With a handful of rows, the likelihood averaged over
draws from the prior is a precise estimate of the evidence.
"""

import functools
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

#: ``Prior()``, as the docs give it.
DEFAULT = {"n_components": 20, "concentration": (20, 2), "scale_df": 30, "within_share": (1.5, 10)}


def draw_prior(rng, size, dims, dependent, *, n_components, concentration, scale_df, within_share):
    """``scale`` is S in full. ``scale_df`` must be a whole number."""
    nu, width = int(scale_df), sum(dims)
    grid = np.arange(1, 100) / 100
    odds = grid ** (within_share[0] - 1) * (1 - grid) ** (within_share[1] - 1)
    r = rng.choice(grid, size, p=odds / odds.sum())
    d = rng.gamma(concentration[0], 1 / concentration[1], (size, 2))
    log_left = -rng.exponential(size=(size, 2, n_components)) / d[..., None]  # 1 - Beta(1, d)
    log_taken = np.log(-np.expm1(log_left)) * (np.arange(n_components) < n_components - 1)
    log_weights = log_taken + log_left.cumsum(axis=-1) - log_left
    scale = np.zeros((size, width, width))
    for block in [slice(2)] if dependent and width == 2 else sides(dims):
        b = len(range(width)[block])
        normals = rng.normal(size=(size, b, nu + b - 1))
        scale[:, block, block] = nu * np.linalg.inv(normals @ normals.mT)
    root = np.linalg.cholesky((1 - r)[:, None, None] * scale)
    means = root @ rng.normal(size=(size, width, n_components))
    return SimpleNamespace(r=r, d=d, log_weights=log_weights, scale=scale, means=means)


def sides(dims):
    return [slice(dims[0]), slice(dims[0], None)]


def likelihood(drawn, rows, dims, dependent):
    """The density of ``rows``, of shape (n, D), under each draw."""
    normals = []
    for side in sides(dims):
        root = np.linalg.cholesky(drawn.r[:, None, None] * drawn.scale[:, side, side])
        inverse = np.linalg.inv(root)
        points, means = (np.float32(inverse @ v) for v in (rows.T[side], drawn.means[:, side]))
        squares = ((points[..., None] - means[:, :, None]) ** 2).sum(axis=1)
        volume = np.prod(np.sqrt(2 * np.pi) * np.einsum("sii->si", root), axis=1)
        normals.append((np.exp(-squares / 2), volume))
    (of_x, x_volume), (of_y, y_volume) = normals
    first, second = np.exp(drawn.log_weights).swapaxes(0, 1)[..., None]
    by_row = (of_x * of_y) @ first if dependent else (of_x @ first) * (of_y @ second)
    return by_row.prod(axis=(1, 2)) / (x_volume * y_volume) ** len(rows)


def solve(name, x, y, prior, size):
    """A case like those of bayes_factors.json, where ``x`` and ``y`` are ranks from 1.

    For each model it also holds the posterior mean of r, with its standard error.
    """
    rng, n = np.random.default_rng(0), len(x)
    rows, dims = ndtri(np.column_stack([x, y]) / (n + 1)), (np.size(x) // n, np.size(y) // n)
    case, variance = {"name": name, "x": x, "y": y, "prior": prior}, 0
    for dependent, model in enumerate(["independent", "joint"]):
        batches = (draw_prior(rng, 2000, dims, dependent, **prior) for _ in range(size // 2000))
        r, weights = np.hstack([(b.r, likelihood(b, rows, dims, dependent)) for b in batches])
        case[f"log_evidence_{model}"] = np.log(weights.mean())
        weights /= weights.sum()
        variance += (weights**2).sum() - 1 / size
        case[f"share_{model}"] = weights @ r, np.sqrt(weights**2 @ (r - weights @ r) ** 2)
    log_bayes_factor = case["log_evidence_joint"] - case["log_evidence_independent"]
    return case | {"log_bayes_factor": log_bayes_factor, "se": np.sqrt(variance)}


@functools.cache
def default_case():
    """Eight rows close to a line, under the default prior."""
    return solve("default_8", [1, 2, 3, 4, 5, 6, 7, 8], [1, 2, 4, 3, 5, 6, 7, 8], DEFAULT, 100_000)


@functools.cache
def groups_case(n_components=20):
    """Seven rows of dependent groups, whose Bayes factor is far from 1."""
    prior = {"concentration": (3, 1), "scale_df": 6, "within_share": (2, 4)}
    prior["n_components"] = n_components
    x = [[1, 2], [2, 1], [3, 3], [4, 5], [5, 4], [6, 7], [7, 6]]
    return solve("groups_7", x, [1, 2, 3, 4, 5, 6, 7], prior, 100_000)
