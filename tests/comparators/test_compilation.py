import subprocess
import sys
from pathlib import Path

from dpm_jax.paper.comparators.compilation import compiled


def test_code_with_nowhere_to_be_cached_still_compiles():
    double = compiled(eval("lambda value: 2 * value"))  # No source file, so no cache folder.
    assert double(4) == 8
    assert double.signatures


def test_regression_does_not_load_numba():
    program = "import sys, dpm_jax.paper.comparators.lr; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])
