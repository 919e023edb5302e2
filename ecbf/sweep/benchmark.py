"""`ecbf benchmark`: a sweep of any methods over the standard scenes.

In: methods and their settings. Out: the sweep's plan, and each method's worst run. Assistance is
off, so each method is backed only by the gate (the safety shield).
"""

from collections.abc import Sequence
from typing import Any

from ecbf.errors import ArgumentError, UnknownNameError
from ecbf.methods.catalogue import SETTINGS
from ecbf.report.sweep_results import Result, grouped
from ecbf.suite import catalogue
from ecbf.sweep.cases import Sweep

# The columns of the benchmark's table, and below them the default panels of its figure.
COLUMNS = ["help", "runs", "unsafe", "least clearance (mm)", "all arrived", "stuck", "arrival"]
COLUMNS += ["gate", "no_answer", "deviation", "jump", "method_time"]
PANELS = ["gate", "clearance", "deviation", "arrival"]


def benchmark_plan(
    methods: Sequence[str],
    settings: dict[str, list[Any]],
    quick: bool = False,
    scenes: Sequence[str] = (),
) -> Sweep:
    """Return the specification of a sweep that runs these filters on the standard scenes.

    `settings` lists the values to try for each of the filters' own parameters. `quick` runs only
    one seed, and `scenes` selects scenes by name prefix.
    """
    for name in set(settings) & set(SETTINGS) - {"bare"}:
        raise ArgumentError(
            f"the benchmark fixes {name}. Only a method's own settings can be given"
        )
    for scene in scenes:
        if not any(name.startswith(scene) for name in catalogue.SCENES):
            raise UnknownNameError("scene", scene, catalogue.SCENES[::2])
    chosen = [name for name in catalogue.SCENES if name.startswith(tuple(scenes) or "")]
    seeds = 1 if quick else catalogue.SEEDS
    return Sweep(
        catalogue.__file__,
        seeds,
        list(methods),
        settings,
        perturb=(0, 0),
        scenes=chosen,
        scenes_version=catalogue.VERSION,
    )


def worst_rows(results: Sequence[Result]) -> dict[str, Result]:
    """Return {label: worst run's summary} for each filter and its settings, over scenes and seeds.

    That is a run that ended in an error, or else the deepest collision, or else the run in which
    the safety shield overrode the largest share of commands.
    """

    def badness(run: Result) -> tuple[bool, float, float, float]:
        """Return a sort key that is larger for a worse run."""
        if run["outcome"] == "failed":
            return True, 0, 0, 0
        clearance = run["least_clearance_mm"]
        return False, max(-clearance, run["outcome"] == "unsafe"), run["overruled"], -clearance

    return {label: max(runs, key=badness) for label, runs in grouped(results, "scene").items()}
