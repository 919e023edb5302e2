"""The entry point on the testbed, which an upload's main.py calls.

In: the name of the user's file, and overrides of its settings. Out: the run's record and verdict,
both printed to the log.
"""

import os
import random
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecbf.loading.barriers import load_method
from ecbf.loading.files import find_experiment, run_file
from ecbf.loading.scripts import execute
from ecbf.model.faults import TESTBED
from ecbf.record.verdict import print_verdict
from ecbf.robotarium import simulator
from ecbf.robotarium.clock import stepping_in_time
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.running import run
from ecbf.robotarium.session import Session

REHEARSAL = "ECBF_REHEARSAL"
"""With this environment variable set, an upload does not wait for real time to pass.

On simulator 2.x that is the only difference: the script and its arguments are left as they are.
"""


def seed(value: int = 0) -> None:
    """Seed the global generators of `random` and `numpy.random`, so that random starts repeat."""
    random.seed(value)
    np.random.seed(value)


def for_the_testbed(experiment: Experiment, **changes: Any) -> Experiment:
    """Return a copy of the experiment whose filter allows for the real Robotarium's uncertainty.

    Each bound on delay, pose error, sampling period or wheel error that it does not set comes from
    `TESTBED`. `changes` override its method, duration or settings.
    """
    bounds = {name: value for name, value in TESTBED.items() if name not in experiment.settings}
    return experiment.varied(**bounds | changes | {"method": load_method(changes.get("method"))})


def run_upload(main_file: str, entry: str, script: bool, changes: dict[str, Any]) -> None:
    """Run the user's file `entry`, in the folder of `main_file`, as the real Robotarium's job.

    The run's data is printed to the log as it comes, and then a safety summary. `script` says that
    the file is an rps script and not an `Experiment`. `changes` override its method, duration or
    settings.
    """
    folder = Path(main_file).resolve().parent
    os.chdir(folder)
    seed()
    try:
        with ExitStack() as stack:
            if REHEARSAL in os.environ:
                stack.enter_context(stepping_in_time(wait=False))
                stack.enter_context(simulator.with_a_figure() if script else nullcontext())
            if script:
                execute(folder / entry, script_session(folder, changes, True))
            else:
                _, experiment = find_experiment(run_file(folder / entry), folder / entry)
                experiment = for_the_testbed(experiment, **changes)
                run(experiment, folder, upload=True, when_saved=print_verdict)
    except KeyboardInterrupt:
        pass  # this is how the testbed stops a run. The record and verdict are already printed


def script_session(folder: Path, changes: dict[str, Any], upload: bool) -> Session:
    """Return the options for running a user's rps script with the real Robotarium's error bounds.

    Records go to `folder`, and `changes` override the script's method, duration or settings. With
    `upload` the run draws and prints as on the testbed; without, it is a quiet local check.
    """
    settings = dict(changes)
    return Session(
        folder,
        upload=upload,
        quiet=not upload,
        when_saved=print_verdict if upload else None,
        method=partial(load_method, settings.pop("method", None)),
        seconds=settings.pop("seconds", None),
        argv=settings.pop("argv", ()),
        settings=settings,
        defaults=TESTBED,
        draw=upload,
    )
