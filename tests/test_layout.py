"""Imports point down the layers, and only one file knows rps."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = ["run_local", "submit", "experiments", "ecbf.report", "ecbf.robotarium", "ecbf", "shapes"]


def layer(module):
    return next((i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), None)


def imports():
    for path in [
        ROOT / "run_local.py",
        *(p for name in LAYERS for p in (ROOT / name).rglob("*.py")),
    ]:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield module, node.module


def test_imports_point_down():
    assert not [(a, b) for a, b in imports() if layer(b) is not None and layer(b) < layer(a)]


def test_the_core_knows_neither_rps_nor_matplotlib():
    assert {a for a, b in imports() if b.split(".")[0] == "rps"} == {"ecbf.robotarium.simulator"}
    assert all(layer(a) < LAYERS.index("ecbf") for a, b in imports() if b.startswith("matplotlib"))
