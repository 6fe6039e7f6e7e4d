import ast
import re
import subprocess
import sys
import threading
from pathlib import Path

import dpm_jax
from dpm_jax import methods

ROOT = Path(dpm_jax.__file__).parent
LAYERS = """storage messages runtime kernels nulls columns data screening copula groups changes
paper methods result traced pure pair screens preparing stored numpyro plots reporting integrations
study cli moved""".split()  # noqa: SIM905
SHARED = ["runtime", "nulls", "columns", "screening"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def files_of(layer):
    return [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]


def test_imports_point_one_way():
    assert {path.stem for path in ROOT.iterdir() if path.name[0] != "_"} == {*LAYERS, "py"}
    for level, layer in enumerate(LAYERS):
        for path in files_of(layer):
            for name in imported(path):
                if name[0] == "dpm_jax" and name[1] != "__version__":
                    assert name[1] in LAYERS[: level + 1], (path, name)
                if level < LAYERS.index("data"):
                    assert name[0] != "pandas", (path, name)
    assert sum(path.is_dir() and path.name[0] != "_" for path in ROOT.iterdir()) <= 15


def test_the_shared_code_names_no_method():
    """Only its docstrings do, which are for users."""
    named = re.compile(rf"\b({'|'.join(methods.BAYESIAN + methods.COMPARATORS)})\b")
    for path in (path for layer in SHARED for path in files_of(layer)):
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        constants = {node for node in ast.walk(tree) if isinstance(node, ast.Constant)} - docstrings
        texts = [*(str(node.value) for node in constants), *map(" ".join, imported(path))]
        assert not [text for text in texts if named.search(text)], path


def test_a_plain_screen_runs_code_in_few_files():
    table, seen = dpm_jax.load_example().iloc[:60, :20], set()

    def record(frame, event, _):
        if event == "call":
            seen.add(frame.f_code.co_filename)

    dpm_jax.screen(table)  # compiles
    sys.setprofile(record)
    threading.setprofile(record)
    try:
        dpm_jax.screen(table)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    assert 10 < sum(name.startswith(str(ROOT)) for name in seen) <= 35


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
