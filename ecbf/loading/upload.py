"""What an upload's main.py calls."""

import os
import random
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.loading.barriers import load_method
from ecbf.loading.files import find_experiment, run_file
from ecbf.loading.scripts import execute
from ecbf.model.faults import TESTBED
from ecbf.record.verdict import print_verdict
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.running import run
from ecbf.robotarium.session import Session
from ecbf.robotarium.simulator import adjusted

REHEARSAL = "ECBF_REHEARSAL"
"""With this environment variable set, an upload does not wait for real time to pass."""


def seed(value: int = 0) -> None:
    """Seed the global generators, so that a random start is the one that was checked."""
    random.seed(value)
    np.random.seed(value)


def for_the_testbed(experiment: Experiment, **changes: Any) -> Experiment:
    """The experiment with the testbed's bounds, where it has none of its own, and these changes."""
    bounds = {name: value for name, value in TESTBED.items() if name not in experiment.settings}
    return experiment.varied(**bounds | changes | {"method": load_method(changes.get("method"))})


def run_upload(main_file: str, entry: str, script: bool, changes: dict[str, Any]) -> None:
    """Run the user's file with the floor drawn, print the record as it goes, and the verdict."""
    folder, paced = Path(main_file).resolve().parent, REHEARSAL not in os.environ
    os.chdir(folder)
    seed()
    try:
        if not script:
            experiment = for_the_testbed(
                find_experiment(run_file(folder / entry), folder / entry)[1], **changes
            )
            run(experiment, folder, upload=True, paced=paced, when_saved=print_verdict)
        elif paced:
            execute(folder / entry, script_session(folder, changes, True))
        else:
            with adjusted(paced=False, drive_in=True, nudge=np.asarray):
                execute(folder / entry, script_session(folder, changes, True))
    except KeyboardInterrupt:
        pass  # the testbed cuts a run so. Its record and its verdict are out by now


def script_session(folder: Path, changes: dict[str, Any], upload: bool) -> Session:
    """The session of a script that is uploaded, or is being checked for that."""
    settings = dict(changes)
    return Session(
        folder,
        upload=upload,
        quiet=not upload,
        when_saved=print_verdict if upload else None,
        method=partial(load_method, settings.pop("method", None)),
        seconds=settings.pop("seconds", None),
        settings=settings,
        defaults=TESTBED,
        draw=upload,
    )
