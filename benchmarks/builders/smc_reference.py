"""Rebuild the reference Bayes factors that ``benchmarks.smc_accuracy`` is judged against.

They come from long runs of the SMC of commit 4e1f394, which shares no tuning with today's.
Unpack that commit and run, from its folder, ``python PATH/TO/smc_reference.py SET`` with
``PYTHONPATH=.``. It resumes from the file that it writes.

Today's SMC was tuned on the set ``tuning``, which takes a CPU hour or more. The set ``held_out``
has other data, shapes and sizes, fixed before any was run. Tune nothing on it.
"""

import argparse
import json
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

import dpm_jax as dpm
from benchmarks.shapes import CHECKED, TUNING
from dpm_jax import kernels

FOLDER = Path(__file__).parents[1]
FOR_GENES = {"n_runs": 4, "n_particles": 384, "n_sweeps": 300}
FOR_SHAPES = {"n_runs": 4, "n_particles": 512, "n_sweeps": 600}
#: All cases of one n share the independent evidence, and so its error: it is run this many times.
REPEATS = {100: 6, 278: 6, 300: 6, 80: 3, 150: 3, 240: 3}

Case = tuple[str, np.ndarray, np.ndarray]


def gene_pairs(genes: pd.DataFrame, counts: dict[int, int]) -> Iterator[Case]:
    """Pairs at even steps of the copula statistic's cube root, from the weakest to the top."""
    for n, count in counts.items():
        table = genes.sample(n, random_state=0)
        found = dpm.screen(table, method="copula", n_permutations=0, progress=False)
        strength = np.cbrt(found["statistic"])
        for target in np.linspace(strength.min(), strength.max(), count):
            x, y = found.loc[(strength - target).abs().idxmin(), ["x", "y"]]
            yield f"{x} {y}", table[x].to_numpy(), table[y].to_numpy()


def shapes() -> Iterator[Case]:
    def of_normal(mean, noise):
        def draw(rng, n):
            x, error = rng.normal(size=(2, n))
            return x, mean(x) + noise * error

        return draw

    def ring(rng, n):
        angle = rng.uniform(0, 2 * np.pi, n)
        return np.array([np.cos(angle), np.sin(angle)]) + 0.1 * rng.normal(size=(2, n))

    def six_waves(rng, n):
        x = rng.uniform(-2, 2, n)
        return x, np.sin(3 * np.pi * x) + 0.6 * rng.normal(size=n)

    def wave_in_y(rng, n):
        return of_normal(lambda x: np.sin(4 * x), 0.5)(rng, n)[::-1]

    laws = {
        "tight line": (100, of_normal(lambda x: x, 0.1)),
        "ring": (100, ring),
        "parabola": (300, of_normal(np.square, 0.7)),
        "sin 3 pi x": (300, of_normal(lambda x: np.sin(3 * np.pi * x), 0.6)),
        "spokes": (300, CHECKED["spokes"]),
        "figure eight": (300, CHECKED["figure_eight"]),
        "sin 5x": (500, of_normal(lambda x: np.sin(5 * x), 1.0)),
        "checkerboard": (500, CHECKED["checkerboard_4"]),
        "chirp": (500, CHECKED["chirp"]),
        "line": (1000, of_normal(lambda x: 0.6 * x, 0.8)),
        "funnel": (1000, TUNING["funnel"]),
        "hidden arc": (1000, CHECKED["hidden_arc"]),
        "six waves": (300, six_waves),
        "wave in y": (300, wave_in_y),
        "sin 6x": (1000, of_normal(lambda x: np.sin(6 * x), 1.0)),
    }
    for name, (n, draw) in laws.items():
        yield name, *draw(np.random.default_rng(zlib.crc32(name.encode())), n)


def other_shapes() -> Iterator[Case]:
    """Shapes that ``shapes`` lacks, with their noise lowered so that SMC has work to do."""

    def sharper(name, noise):
        return replace((TUNING | CHECKED)[name], noise=noise)

    def two_rings(rng, n):
        angle, radius = rng.uniform(0, 2 * np.pi, n), rng.choice([0.5, 1], n)
        return radius * np.array([np.cos(angle), np.sin(angle)]) + 0.06 * rng.normal(size=(2, n))

    laws = {
        "cross": (80, sharper("cross", 0.1)),
        "step": (80, sharper("step", 0.2)),
        "five clusters": (80, sharper("five_clusters", 0.2)),
        "spiral": (80, sharper("spiral", 0.04)),
        "shared scale": (150, sharper("shared_scale", 1.0)),
        "Clayton": (150, sharper("clayton", 0.5)),
        "stripes": (150, sharper("stripes", 0.01)),
        "sawtooth": (240, sharper("sawtooth", 0.15)),
        "two rings": (240, two_rings),
        "zigzag in y": (240, lambda rng, n: sharper("zigzag", 0.4)(rng, n)[::-1]),
    }
    for name, (n, draw) in laws.items():
        yield name, *draw(np.random.default_rng(zlib.crc32(name.encode())), n)


def tuning_set() -> Iterator[tuple[str, Iterator[Case], dict]]:
    yield "genes", gene_pairs(dpm.load_example(), {278: 24, 100: 8}), FOR_GENES
    yield "shape", shapes(), FOR_SHAPES


def held_out_set() -> Iterator[tuple[str, Iterator[Case], dict]]:
    """Its genes are in no pair of the tuning set, and its shapes get the shorter runs too."""
    names = json.loads((FOLDER / "smc_tuning.json").read_text())["cases"]
    used = {word.rstrip(",") for name in names for word in name.split()}
    genes = dpm.load_example().drop(columns=list(used), errors="ignore")
    yield "genes", gene_pairs(genes, {80: 4, 150: 3}), FOR_GENES
    yield "shape", other_shapes(), FOR_GENES


SETS = {"tuning": tuning_set, "held_out": held_out_set}


@partial(jax.jit, static_argnames=("dependent", *FOR_GENES))
def evidence(key, order, **options):
    scores = jax.numpy.asarray(ndtri(np.arange(1, len(order) + 1) / (len(order) + 1)), "float32")
    return kernels.log_evidence(key, kernels.make_data(scores, scores[order]), **options)


def independent(n: int) -> list[float]:
    """The independent model's log evidence, and its error."""
    runs = []
    for repeat in range(REPEATS.get(n, 1)):
        key, order = (
            jax.random.key(n + 10_000 * repeat),
            np.random.default_rng(repeat).permutation(n),
        )
        runs.append(evidence(key, order, dependent=False, **FOR_GENES))
        print(f"independent, n = {n}:", *runs[-1], flush=True)
    values, errors = np.array(runs, float).T
    error = values.std(ddof=1) / len(runs) ** 0.5 if len(runs) > 1 else errors[0]
    return [round(logsumexp(values) - np.log(len(runs)), 3), round(error, 3)]


def save(stored: dict, path: Path) -> None:
    path.write_text(json.dumps(stored, separators=(",", ":")).replace("},", "},\n"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    chosen = parser.parse_args().set
    path = FOLDER / f"smc_{chosen}.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    apart, cases = stored.setdefault("independent", {}), stored.setdefault("cases", {})
    for kind, source, effort in SETS[chosen]():
        for label, x, y in source:
            n, name = len(x), f"{label}, n = {len(x)}"
            if str(n) not in apart:
                apart[str(n)] = independent(n)
                save(stored, path)
            if name in cases:
                continue
            seed = zlib.crc32(name.encode())
            rng, key = np.random.default_rng(seed), jax.random.key(seed)
            # Ties are broken once. The pair is then y's ranks in the order of x's.
            by_x, by_y = (np.lexsort((rng.random(n), values)) for values in (x, y))
            order = by_y.argsort()[by_x]
            joint = [round(float(v), 3) for v in evidence(key, order, dependent=True, **effort)]
            cases[name] = {"kind": kind, "joint": joint, "ranks": order.tolist()}
            print(name, joint[0] - apart[str(n)][0], joint[1], flush=True)
            save(stored, path)


if __name__ == "__main__":
    main()
