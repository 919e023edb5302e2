"""What an upload's main.py calls."""

import os
import random
from pathlib import Path

import numpy as np

from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.loop import print_verdict, run

REHEARSAL = "ECBF_REHEARSAL"
"""With this environment variable set, an upload does not wait for real time to pass."""


def seed(value: int = 0) -> None:
    """Seed the global generators, so that a random start is the one that was checked."""
    random.seed(value)
    np.random.seed(value)


def prepare(main_file: str) -> None:
    """Before the experiment is imported: work in the upload's folder, with seeded generators."""
    os.chdir(Path(main_file).resolve().parent)
    seed()


def run_on_testbed(experiment: Experiment) -> None:
    """Run with the floor drawn, save the record in the working folder, and print the verdict."""
    folder, paced = Path.cwd(), REHEARSAL not in os.environ
    try:
        run(experiment, folder, upload=True, paced=paced, when_saved=print_verdict)
    except KeyboardInterrupt:
        print("The run was cut short. Its record holds every step up to then.")
