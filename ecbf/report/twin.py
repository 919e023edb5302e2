"""The simulated twin of a run that came back from the testbed."""

import tempfile
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

from ecbf.robotarium import Experiment, Record, run
from ecbf.robotarium.loading import load_experiment
from ecbf.uncertainty import Uncertainty

_SETTINGS = ("samples", "solver", "unwedge", *(entry.name for entry in fields(Uncertainty)))


def simulate_like(record: Record, experiment: Experiment) -> Record:
    """Run the experiment without faults, from the record's first pose, with its settings."""
    parameters = record.header["filter"]
    settings = {name: parameters[name] for name in _SETTINGS if name in parameters}
    seconds = max(len(record.steps), 1) * experiment.robot.time_step
    twin = experiment.varied(record.method, seconds, **settings)
    if len(record.rows):
        twin = replace(twin, start=record.rows["pose"][0])
    with tempfile.TemporaryDirectory() as folder:
        return run(twin, folder, quiet=True)


def built_in_twin(records: Sequence[Record], files: Sequence[Path]) -> Experiment | None:
    """For a lone record of an upload, the experiment among these files that it was made from.

    A record never chooses what code is run: only the files given here are loaded.
    """
    if len(records) != 1 or not records[0].header["from_upload"]:
        return None
    header = records[0].header
    for file in files:
        if f'title="{header["title"]}"' in file.read_text(encoding="utf-8"):
            experiment = load_experiment(file)
            if experiment.safe_set.geometry.hausdorff_distance(records[0].safe_set) < 1e-4:
                return experiment
    return None
