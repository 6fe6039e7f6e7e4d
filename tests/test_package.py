import ast
import re
import subprocess
import sys
from pathlib import Path

import dpm_jax
from dpm_jax import methods

ROOT = Path(dpm_jax.__file__).parent
LAYERS = """storage messages runtime numerics model kernels copula groups comparators calibration
adjusting designs encodings statistics methods nulls engine data inference numpyro plots reporting
integrations study cli""".split()  # noqa: SIM905


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    assert {path.stem for path in ROOT.iterdir() if path.name[0] != "_"} == {*LAYERS, "py"}
    for level, layer in enumerate(LAYERS):
        paths = [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]
        assert paths, layer
        for path in paths:
            for name in imported(path):
                if name[0] == "dpm_jax" and name[1] != "__version__":
                    assert name[1] in LAYERS[: level + 1], (path, name)
                if level < LAYERS.index("data"):
                    assert name[0] != "pandas", (path, name)


def test_inference_names_no_method():
    """Only its docstrings do, which are for users."""
    named = re.compile(rf"\b({'|'.join(methods.names())})\b")
    for path in ROOT.glob("inference/**/*.py"):
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        constants = {node for node in ast.walk(tree) if isinstance(node, ast.Constant)} - docstrings
        texts = [*(str(node.value) for node in constants), *map(" ".join, imported(path))]
        assert not [text for text in texts if named.search(text)], path


def test_importing_changes_no_setting_and_touches_no_device():
    script = """
import jax
before = dict(jax.config.values)
import dpm_jax
for name in dir(dpm_jax):
    getattr(dpm_jax, name)
assert before.items() <= jax.config.values.items()
jax.config.update("jax_num_cpu_devices", 3)  # raises once a backend has started
assert len(jax.devices("cpu")) == 3
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_one_test_imports_none_of_scipys_slow_modules():
    script = """
import sys
from dpm_jax import dependence_test
assert not {"scipy.stats", "scipy.optimize", "scipy.spatial"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
