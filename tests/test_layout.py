"""Imports point down the layers, and only the simulator's adapter and its baseline know rps."""

import ast
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
OUTER = ["learning", "sweep", "suite", "report", "loading", "robotarium", "record", "filter"]
INNER = ["navigation", "general", "assist", "methods", "monitor", "gate", "solvers", "model"]
ENTRIES = ["run_local", "ecbf.cli", "submit", "experiments"]
LAYERS = [*ENTRIES, *(f"ecbf.{x}" for x in OUTER + INNER), "shapes"]


def layer(module):
    return next((i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), None)


@cache
def imports():
    return list(each_import())


def each_import():
    for path in [
        ROOT / "run_local.py",
        *(
            p
            for name in ("submit", "experiments", "ecbf", "shapes")
            for p in (ROOT / name).rglob("*.py")
        ),
    ]:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield module, node.module


def test_imports_point_down():
    layered = [(a, b) for a, b in imports() if layer(a) is not None and layer(b) is not None]
    assert len(layered) > 100
    assert not [(a, b) for a, b in layered if layer(b) < layer(a)]


def test_the_gate_and_the_model_import_nothing_that_proposes_or_solves():
    trusted = ("ecbf.gate", "ecbf.model", "ecbf.errors")
    ours = [b for a, b in imports() if a.startswith(trusted) and b.startswith("ecbf")]
    assert ours
    assert all(module.startswith(trusted) for module in ours)


def test_the_core_knows_neither_the_simulator_nor_matplotlib():
    assert {a for a, b in imports() if b.split(".")[0] == "rps"} == {
        "ecbf.robotarium.simulator",
        "ecbf.methods.stock",
    }
    drawing = {a for a, b in imports() if b.startswith("matplotlib")}
    assert max(map(layer, drawing)) == LAYERS.index("ecbf.robotarium")


def test_the_record_and_its_verdict_know_nothing_of_the_filter():
    filtering = ("ecbf.filter", "ecbf.assist", "ecbf.methods", "ecbf.gate", "ecbf.solvers")
    used = [b for a, b in imports() if a.startswith("ecbf.record")]
    assert used
    assert not [module for module in used if module.startswith(filtering)]


def test_only_the_builder_knows_the_manoeuvres():
    outside = {a for a, b in imports() if b.startswith("ecbf.assist") and "assist" not in a}
    assert outside == {"ecbf.filter.build"}


def test_the_gate_knows_no_robot_by_name():
    sources = [path.read_text("utf-8") for path in (ROOT / "ecbf" / "gate").glob("*.py")]
    assert sources
    assert not [text for text in sources if "Unicycle" in text or "Wheels" in text]
