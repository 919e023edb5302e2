"""`run_sweep`: the command `ecbf sweep`, for a script or a notebook."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.loading.barriers import anchored
from ecbf.methods.signature import Signature, UserMethod, name_of
from ecbf.report.sweep_results import Result, pairs
from ecbf.report.sweep_table import flattened
from ecbf.robotarium import Experiment
from ecbf.sweep import objects
from ecbf.sweep.cases import Sweep
from ecbf.sweep.running import fingerprint
from ecbf.sweep.summary import sweep_and_report


def run_sweep(
    experiment: Experiment | str | os.PathLike[str],
    methods: Sequence[str | UserMethod] = (),
    settings: Mapping[str, Any] | None = None,
    faults: Mapping[str, Any] | None = None,
    seeds: int = 10,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    *,
    perturb: tuple[float, float] = Sweep.perturb,
    hostile: bool = False,
    seconds: float | None = None,
    scheduler: str | None = None,
    labels: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    width: int = 2,
) -> list[dict[str, Any]]:
    """Run or resume a sweep as `ecbf sweep` does, and return a flat dict for each run.

    A row has the columns of results.csv and timing.csv, and one for each setting and fault, such
    as "gamma" and "fault_delay". `pandas.DataFrame` takes the list as it is.

    Args:
        experiment: An `Experiment`, or the file of an experiment or a protected script.
        methods: Names, `FILE.py:NAME`, functions or classes. By default, the experiment's own.
        settings: For each setting of the filter, a list of values. A tuple counts as one value.
        faults: The same for the faults to inject. `{"testbed": [False, True]}` turns the testbed's
            faults and bounds off and on.
        seeds: The number of runs of each combination.
        out: The folder for the results. By default, one under sweeps/.
        workers: The number of processes. By default, one for each core.
        perturb: How far a start may be moved and turned, in metres and radians.
        hostile: Whether to replace the controller by one that tries to get out.
        seconds: How long each run lasts, if not as long as the experiment says.
        scheduler: The address of a Dask cluster to run on.
        labels: A name for each method.
        panels: The figure's panels, as in `draw_sweeps`.
        width: The figure's width in columns of a paper, 1 or 2.
    """
    names, given = _named([methods] if isinstance(methods, str) or callable(methods) else methods)
    if isinstance(experiment, Experiment):
        file, given[objects.EXPERIMENT] = "", experiment
    elif isinstance(experiment, str | os.PathLike) and Path(experiment).is_file():
        file = str(Path(experiment).resolve())
    else:
        raise ArgumentError(f"experiment must be an Experiment or a file, not {experiment!r:.60}")
    pickled, digest = objects.packed(given) if given else (b"", "")
    options = _choices("settings", settings), _choices("faults", faults), perturb, hostile, seconds
    plan = Sweep(file, seeds, names, *options, objects=digest, pickled=pickled).with_testbed()
    folder = Path(out or f"sweeps/{Path(file).stem or 'sweep'}-{fingerprint(plan)}")
    results = sweep_and_report(plan, folder, workers, scheduler, labels, panels, width)
    return list(map(_as_row, results))


def _named(methods: Iterable[str | UserMethod]) -> tuple[list[str], dict[str, Any]]:
    listed = list(methods)
    names = []
    given = {}
    for method in listed:
        if callable(method):
            name = name_of(Signature.of(method).method)
            count = 1
            while name in given or name in listed:
                name = f"{name_of(method)}_{(count := count + 1)}"
            given[name] = method
        names.append(name if callable(method) else anchored(method))
    return list(dict.fromkeys(names)), given


def _choices(kind: str, given: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping | None):
        raise ArgumentError(f'{kind} must be a dict such as {{"delay": [0, 3]}}, not {given!r:.60}')
    choices = {}
    for name, values in (given or {}).items():
        listed = values if isinstance(values, list | range | np.ndarray) else [values]
        plain = [np.asarray(value).tolist() for value in listed]
        if not plain or any(
            np.asarray(v).dtype.kind not in "biufU" for v in plain if v is not None
        ):
            raise ArgumentError(
                f"{kind}[{name!r}] must list numbers, words or pairs, not {values!r:.60}. Bind any "
                "other value to the method with functools.partial"
            )
        choices[name] = list(dict.fromkeys(tuple(v) if isinstance(v, list) else v for v in plain))
    return choices


def _as_row(result: Result) -> dict[str, Any]:
    flat = {k: v for k, v in flattened(result).items() if k not in ("metrics", "read", "sweep")}
    flat |= {name: pairs(result[name]) for name in ("settings", "faults")}
    flat |= {f"set_{k}" if k in flat else k: v for k, v in result["settings"].items()}
    flat |= {"fault_testbed": flat.pop("testbed")} if "testbed" in flat else {}
    return flat | {f"fault_{name}": value for name, value in result["faults"].items()}
