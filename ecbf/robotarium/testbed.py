"""What an upload's main.py calls."""

import os
from pathlib import Path

from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.loop import print_verdict, run

REHEARSAL = "ECBF_REHEARSAL"
"""With this environment variable set, an upload does not wait for real time to pass."""


def run_on_testbed(experiment: Experiment, main_file: str) -> None:
    """Run with the floor drawn, save the record beside `main_file`, and print the verdict."""
    folder, paced = Path(main_file).resolve().parent, REHEARSAL not in os.environ
    try:
        run(experiment, folder, upload=True, paced=paced, when_saved=print_verdict)
    except KeyboardInterrupt:
        print("The run was cut short. Its record holds every step up to then.")
