"""Runs in rps or on the testbed: of a protected script or an experiment, and their records."""

from ecbf.robotarium.controllers import Hostile, Waypoints, constant, go_to
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.faults import Faults
from ecbf.robotarium.protection import protect
from ecbf.robotarium.record import Record
from ecbf.robotarium.running import run, run_as_script
from ecbf.robotarium.starts import random_poses
from ecbf.robotarium.verdict import Verdict, judge

__all__ = [
    "Experiment",
    "Faults",
    "Hostile",
    "Record",
    "Verdict",
    "Waypoints",
    "constant",
    "go_to",
    "judge",
    "protect",
    "random_poses",
    "run",
    "run_as_script",
]
