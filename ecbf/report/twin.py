"""Sim-to-real comparison: repeating a testbed run in the simulator.

In: the testbed's record and the experiment. Out: the record of a simulated run with the same start,
method and settings.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecbf.errors import ArgumentError
from ecbf.loading.files import load_experiment
from ecbf.methods.catalogue import METHODS, SETTINGS, method_name, settings_of
from ecbf.methods.signature import UserMethod
from ecbf.model.faults import Uncertainty
from ecbf.robotarium import Experiment, Record, run


def simulate_like(record: Record, experiment: Experiment) -> Record:
    """Repeat a recorded run in simulation without faults, and return the new run's record.

    The experiment is run with the record's start poses, filter, settings and number of steps.
    Raises ArgumentError if it has other shapes than the record, or lacks its filter.
    """
    if not _same_scene(record, experiment):
        raise ArgumentError(f"{record.path} has other shapes than the experiment to simulate")
    parameters = record.header["filter"]
    settings = {name: parameters[name] for name in SETTINGS if name in parameters}
    settings |= vars(Uncertainty.among(parameters))  # an older record lacks some, which were zero
    if (method := _method_of(record, experiment)) is None:
        raise ArgumentError(
            f"the experiment to simulate has no method {record.method}. Name it with --method "
            f"FILE.py:{record.method}"
        )
    defaults = settings_of(method).defaults
    for name, value in parameters.get("settings", {}).items():  # other types are stored as text
        if isinstance(value, int | float) or isinstance(defaults.get(name), str):
            settings.setdefault(name, value)
    seconds = max(len(record.steps), 1) * experiment.time_step
    twin = experiment.varied(method, seconds, **settings)
    if len(record.rows):
        twin = replace(twin, start=record.rows["pose"][0], afterwards=None)
    with tempfile.TemporaryDirectory() as folder:
        return run(twin, folder, quiet=True)


def built_in_twin(records: Sequence[Record], files: Sequence[Path]) -> Experiment | None:
    """Return the experiment, among those defined in `files`, that a testbed run was made from.

    It must match in title, shapes and filter. Returns None if none does, or if `records` is not a
    single testbed run. Only `files` are ever executed, never code that a record names.
    """
    if len(records) != 1 or not records[0].header["from_upload"]:
        return None
    header = records[0].header
    for file in files:
        if f'title="{header["title"]}"' in file.read_text(encoding="utf-8"):
            experiment = load_experiment(file)
            if _same_scene(records[0], experiment) and _method_of(records[0], experiment):
                return experiment
    return None


def _method_of(record: Record, experiment: Experiment) -> str | UserMethod | None:
    """Return the filter that a recorded run names, among the experiment's and the built-in ones.

    Returns None if none has that name.
    """
    methods = (experiment.method, *experiment.compare, *METHODS)
    return next((method for method in methods if method_name(method) == record.method), None)


def _same_scene(record: Record, experiment: Experiment) -> bool:
    """Whether a run's safe set and robot bodies match the experiment's, to 0.1% in area."""
    recorded, given = [record.safe_set, *record.extents], [experiment.safe_set, *experiment.extents]
    return len(recorded) == len(given) and all(
        (one ^ other.geometry).area < 1e-3 * one.area
        for one, other in zip(recorded, given, strict=True)
    )
