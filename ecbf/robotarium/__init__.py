"""Run a protected script or an experiment, in the rps simulator or on the testbed, and judge it."""

from ecbf.navigation.controllers import Hostile, Waypoints, constant, go_to
from ecbf.record.files import Record
from ecbf.record.verdict import Verdict, judge
from ecbf.robotarium.changes import Change
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.faults import Faults
from ecbf.robotarium.protection import protect
from ecbf.robotarium.running import run, run_as_script
from ecbf.robotarium.starts import random_poses

__all__ = [
    "Change",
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
