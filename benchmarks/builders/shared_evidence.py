"""Rebuild the independent model's evidence that ships for the default prior."""

import argparse
import json
from pathlib import Path

import jax
import numpy as np

from dpm_jax import kernels
from dpm_jax.columns.ranks import scores_of
from dpm_jax.paper import shared_evidence

SIZES = [5, 6, 7, 8, 10, 12, *(round(16 * 2 ** (half / 2)) for half in range(17))]
_DEGREE = 6
#: One more size, which is too dear to have neighbours to be pooled with.
LARGEST = 8192


def estimate(n: int, room: int = SIZES[-1], **effort: int) -> tuple[float, float]:
    """The log evidence over that of a standard normal, and its error."""
    scores = np.pad(scores_of(np.arange(n)), (0, room - n))
    data = kernels.make_data(scores, scores, np.arange(room) < n)
    effort = {"n_runs": 8, "n_particles": 128, "n_sweeps": 400 if n <= 1024 else 150} | effort
    value, mcse = kernels.log_evidence(jax.random.key(n), data, dependent=False, **effort)
    excess = float(value) - shared_evidence.log_normal_density(n, 2 * (scores**2).sum())
    print(f"n = {n}: {excess:.2f} +/- {mcse:.2f}", flush=True)
    return excess, float(mcse)


def pooled() -> dict[str, list]:
    """A polynomial in log n pools the estimates, each of whose errors is itself smoothed."""
    excess, mcse = np.array([estimate(n) for n in SIZES]).T
    powers = np.polynomial.chebyshev.chebvander(np.log(SIZES) / 3.4 - 1.46, _DEGREE)
    mcse = np.exp(powers[:, :3] @ np.linalg.lstsq(powers[:, :3], np.log(mcse))[0])
    smoother = powers @ np.linalg.pinv(powers / mcse[:, None])
    fitted = smoother @ (excess / mcse)
    misfit = (((excess - fitted) / mcse) ** 2).sum()
    print(f"chi-square {misfit:.1f} on {len(SIZES) - _DEGREE - 1} degrees of freedom")
    error = np.hypot(np.linalg.norm(smoother, axis=1), 0.01)  # with that of interpolating
    return {"sizes": SIZES, "excess": fitted.round(3).tolist(), "mcse": error.round(3).tolist()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", action="store_true", help="keep the other sizes")
    path = Path(shared_evidence.__file__).with_name(shared_evidence.SHIPPED_FILE)
    table = json.loads(path.read_text()) if parser.parse_args().largest else pooled()
    last = LARGEST, *estimate(LARGEST, LARGEST, n_runs=16, n_particles=32, n_sweeps=450)
    for name, value in zip(("sizes", "excess", "mcse"), last, strict=True):
        table[name] = [*table[name][: len(SIZES)], round(value, 3)]
    path.write_text(json.dumps(table).replace("], ", "],\n ") + "\n")


if __name__ == "__main__":
    main()
