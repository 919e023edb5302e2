"""Experiments: describing one, running it in rps or on the testbed, and its record."""

from ecbf.robotarium.controllers import Hostile, Waypoints, constant, go_to
from ecbf.robotarium.experiment import Experiment
from ecbf.robotarium.faults import Faults
from ecbf.robotarium.loop import run, run_as_script
from ecbf.robotarium.record import Record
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
    "run",
    "run_as_script",
]
