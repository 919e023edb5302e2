"""The comparisons of docs/results.md: `python -m benchmarks.evidence [SECTION ...]`.

Each table is made of sweeps, which are kept under sweeps/ so that any row can be replayed.
The exit status is 1 if one of our own methods let a body out, or a run failed.
"""

import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import experiments
from benchmarks.page import DOCS, publish
from ecbf import TESTBED
from ecbf.methods.catalogue import WHOLE_BODY_METHODS
from ecbf.report import draw_sweeps
from ecbf.report.summary import table
from ecbf.report.sweep_results import Result, grouped
from ecbf.report.sweep_table import COUNTS, write_results
from ecbf.robotarium.faults import AS_MEASURED
from ecbf.suite.catalogue import SCENES
from ecbf.sweep import benchmark
from ecbf.sweep.cases import Sweep
from ecbf.sweep.running import sweep

BASELINES, SAMPLING = ["point", "shrunk"], ["sampled", "tight"]
COLUMNS = [name for name in COUNTS if name != "help"]


def built_in(name: str, methods: list[str], seeds: int = 10) -> tuple[str, Sweep]:
    """An experiment with its own controller, from perturbed starts."""
    return f"`{name}`", Sweep(str(experiments.locate(name)), seeds, methods)


def on_the_testbed(name: str, methods: list[str]) -> tuple[str, Sweep]:
    """The same as --testbed has it: with the faults as measured, and an upload's bounds."""
    bounds, faults = ({key: [value] for key, value in d.items()} for d in (TESTBED, AS_MEASURED))
    return f"`{name}`", Sweep(str(experiments.locate(name)), 10, methods, bounds, faults)


def hostile(
    name: str, methods: list[str], seeds: int, solver: str, faulty: bool = False
) -> tuple[str, Sweep]:
    """Random scenes, in which the robots try to get out. The filter is told the faults' bounds."""
    bounds = {key: [value] for key, value in TESTBED.items() if faulty}
    faults = bounds | {"jitter": [False, True]} if faulty else {}
    file = Path(__file__).with_name("hostile") / f"{name}.py"
    plan = Sweep(str(file), seeds, methods, bounds | {"solver": [solver]}, faults, perturb=(0, 0))
    return f"{name}, {solver}" + ", faults" * faulty, plan


SECTIONS = {
    "scenes": [
        built_in("sos_disc", [*BASELINES, "sos"]),
        *(
            built_in(name, BASELINES + SAMPLING)
            for name in ("polar_lp", "doorway", "sofa", "patrol")
        ),
    ],
    "swap": [built_in("swap", ["sampled"], 10), built_in("swap", ["tight"], 100)],
    "testbed": [
        on_the_testbed("polar_lp", ["shrunk", *SAMPLING]),
        on_the_testbed("sos_disc", ["sos"]),
    ],
    "hostile": [
        hostile("polynomial", [*BASELINES, "sos", *SAMPLING], 50, "cvxopt"),
        hostile("room", SAMPLING, 450, "planar"),
        hostile("room", SAMPLING, 125, "planar", faulty=True),
        hostile("team", SAMPLING, 40, "planar"),
        hostile("team", SAMPLING, 10, "planar", faulty=True),
    ],
}


def section(name: str, folder: Path) -> bool:
    """Run and publish one table. Returns whether our own methods were safe throughout."""
    rows, ours, failed = [["scene", "method", *COLUMNS]], [], 0
    for index, (label, plan) in enumerate(SECTIONS[name]):
        results = sweep(plan, folder / f"{name}-{index}")
        write_results(results, folder / f"{name}-{index}")
        failed += sum(result["outcome"] == "failed" for result in results)
        ran = (result for result in results if result["outcome"] != "failed")
        merged = grouped(result | {"settings": {}, "faults": {}} for result in ran)
        for method, runs in merged.items():
            rows.append([label, method, *(COUNTS[name](runs) for name in COLUMNS)])
        ours += [run for method in WHOLE_BODY_METHODS for run in merged.get(method, [])]
    unsafe, steps = (
        sum(run["outcome"] == "unsafe" for run in ours),
        sum(run["steps"] for run in ours),
    )
    total = f"Our three methods in all: {len(ours):,} runs, {steps:,} steps, {unsafe} unsafe"
    publish(name, f"{table(rows)}\n\n{total}; {failed} runs failed to run.")
    return not (unsafe or failed)


def standard_table(results: Sequence[Result], methods: list[str]) -> str:
    """Scenes by methods: the share overruled by the gate, the arrivals, and the contacts."""

    def cell(scene: str, method: str) -> str:
        runs = [run for run in results if (run["scene"], run["method"]) == (scene, method)]
        arrived, hit = (COUNTS[name](runs) for name in ("all arrived", "unsafe"))
        overruled = sum(run["overruled"] for run in runs) / len(runs)
        return (
            f"{overruled:.0%}" + f", {arrived}" * (arrived != "-") + f", {hit} hit" * (hit != "0")
        )

    rows = [[scene, *(cell(scene, method) for method in methods)] for scene in SCENES]
    return table([["scene", *methods], *rows])


def standard(folder: Path) -> bool:
    """Publish the built-in methods' scores in `ecbf benchmark`. "sos" takes none of its rooms."""
    methods = ["sampled", "sampled+assist", "tight", "tight+assist", "rps"]
    results = sweep(benchmark.benchmark_plan(methods, {}), folder / "standard")
    publish("standard", standard_table(results, methods))
    if "--publish" in sys.argv:
        figure = draw_sweeps([folder / "standard"], panels=benchmark.PANELS)
        figure.savefig(DOCS / "plots" / "standard.png", dpi=110)
    return all(result["outcome"] != "failed" for result in results)


if __name__ == "__main__":
    out = Path("sweeps", f"evidence-{datetime.now():%Y%m%d-%H%M%S}")
    names = [name for name in (*SECTIONS, "standard") if name in sys.argv] or [
        *SECTIONS,
        "standard",
    ]
    verdicts = [section(name, out) if name in SECTIONS else standard(out) for name in names]
    sys.exit(0 if all(verdicts) else 1)
