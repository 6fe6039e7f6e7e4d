"""Whether ``mcse`` matches the spread over seeds, and where each estimator stops being right."""

import numpy as np

from benchmarks.common import PAPER, announce, simulate, work_clock
from dpm_jax.inference.settings import make_settings
from dpm_jax.inference.statistics import Scores, score_data_sets


def over_seeds(method: str, x: np.ndarray, y: np.ndarray, count: int) -> Scores:
    """Copies of a column get streams of their own."""
    return score_data_sets(make_settings(method), np.tile(x, (count, 1)), np.tile(y, (count, 1)))


def honesty(scores: Scores) -> str:
    ok = scores.status == 0
    if ok.sum() < 10:
        return f"log BF {scores.statistic.mean():.1f}, {ok.sum()} of {len(ok)} ok"
    spread, mcse = scores.statistic[ok].std(ddof=1), np.sqrt(np.mean(scores.mcse[ok] ** 2))
    return (
        f"log BF {scores.statistic[ok].mean():.2f}, {ok.sum()} of {len(ok)} ok, "
        f"spread {spread:.2f} = {spread / mcse:.2f} x mcse"
    )


def wave(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    x, noise = rng.normal(size=(2, n))
    return x, np.sin(5 * x) + noise


def hard_cases() -> None:
    """Many rows, where chains switch less, and fine structure, which is a mode of its own."""
    for n in (500, 2000, 10_000):
        status = simulate(make_settings("rjmcmc"), PAPER["null"], n, 24, "many rows").status
        print(f"rjmcmc, independent, n = {n}: {(status == 0).sum()} of 24 ok", flush=True)
    for method in ("rjmcmc", "smc"):
        value, mcse, status = simulate(make_settings(method), wave, 500, 12, "wave")
        print(f"{method}, wave: log BF {value.round(1)}, mcse {mcse.round(1)}, status {status}")


def main() -> None:
    announce()
    hard_cases()
    for n in (100, 300):
        for name, draw in PAPER.items():
            scores = over_seeds("rjmcmc", *draw(np.random.default_rng(1), n), 60)
            print(f"rjmcmc, {name}, n = {n}: {honesty(scores)}", flush=True)
    x, noise = np.random.default_rng(0).normal(size=(2, 1200))
    y = 0.6 * x + 0.8 * noise
    for n, count in ((150, 4), (300, 30), (600, 4), (1200, 4)):
        over_seeds("smc", x[:n], y[:n], 1)  # compiles
        start = work_clock()
        scores = over_seeds("smc", x[:n], y[:n], count)
        each = (work_clock() - start) / count
        gaussian = -n / 2 * np.log(1 - np.corrcoef(x[:n], y[:n])[0, 1] ** 2)
        print(
            f"smc, correlation 0.6, n = {n}: {honesty(scores)}; "
            f"spread of all {scores.statistic.std(ddof=1):.2f}; "
            f"{each:.1f} s each; the normal model's log likelihood ratio is {gaussian:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
