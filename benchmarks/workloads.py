"""The things that are timed. Each is a list of calls on states taken from a real run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np

from ecbf import create_extent_barrier_certificate
from ecbf.body import Body
from ecbf.certificate import ROBOTARIUM
from ecbf.dynamics import Pose
from ecbf.methods.sampled import Sampled
from ecbf.robotarium import Experiment, constant
from ecbf.robotarium.simulator import Euler
from ecbf.uncertainty import Uncertainty
from experiments.polar_lp import experiment as case_study_2
from shapes import Ellipse, Polygon, Rectangle
from shapes.arguments import Array, as_pairs

Calls = list[Callable[[], Any]]
State = tuple[Array, Array]


def acting_states(experiment: Experiment, count: int) -> list[State]:
    """Up to `count` steps of a run on which the filter does more than apply the wheel limits."""
    certificate, states = experiment.certificate(), []
    unfiltered = create_extent_barrier_certificate(
        Rectangle(99, 99), Ellipse(0.1, 0.1), solver="planar"
    )
    robots = Euler(np.asarray(experiment.start), experiment.robot.time_step)
    for step in range(experiment.steps):
        x = robots.poses()
        nominal = np.asarray(experiment.controller(x, step * experiment.robot.time_step))
        robots.step(sent := certificate(nominal, x))
        if np.abs(sent - unfiltered(nominal, x)).max() > 1e-3:
            states.append((nominal, x))
    return states[:: len(states) // count + 1]


def filter_calls(experiment: Experiment, count: int = 200) -> Calls:
    """Whole certificate calls, step check included."""
    certificate = experiment.certificate()
    return [partial(certificate, *state) for state in acting_states(experiment, count)]


def sampled_method() -> Sampled:
    """Case study 2's Theorem 3."""
    body = Body.sampled(case_study_2.extents[0], 200, ROBOTARIUM, Uncertainty())
    return Sampled(case_study_2.safe_set, body)


def yardstick(states: list[State]) -> Calls:
    """Plain `cvxopt.solvers.qp` on case study 2's 204 rows, with the matrices built beforehand."""
    method, calls = sampled_method(), Calls()
    for nominal, x in states:
        pose, target = Pose.at(*x[:, 0]), ROBOTARIUM.to_single_integrator(tuple(nominal[:, 0]))
        G, h = method.program(pose, method.survey(pose), target, [ROBOTARIUM.wheel_rows]).rows
        matrices = map(cvxopt.matrix, (np.eye(2), -target, G, h))
        calls.append(partial(cvxopt.solvers.qp, *matrices, options={"show_progress": False}))
    return calls


def wavy_room(vertices: int) -> Experiment:
    """Case study 2's robot in one room, drawn with more or fewer vertices."""
    turn = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    room = Polygon(as_pairs((0.8 + 0.03 * np.cos(5 * turn)) * np.exp(1j * turn)))
    return replace(case_study_2, safe_set=room, controller=constant(0.19, 0.1), seconds=30)


def crowd(columns: int, rows: int, method: str, solver: str) -> Calls:
    """Case study 2's ellipses on a grid of 0.34 m, at random headings, all driving forwards.

    That is 4 cm more than their length. The states are those of the next second, as they meet.
    """
    random, count = np.random.default_rng(0), columns * rows
    grid = 0.34 * (
        np.mgrid[:columns, :rows].reshape(2, -1) - [[columns / 2 - 0.5], [rows / 2 - 0.5]]
    )
    experiment = replace(
        case_study_2.varied(method, 1.0, solver=solver),
        safe_set=Rectangle(0.34 * columns + 0.1, 0.34 * rows + 0.1),
        start=np.vstack([grid, random.uniform(-np.pi, np.pi, count)]),
        controller=constant(0.15, 0.0),
    )
    certificate = experiment.certificate()
    states = acting_states(experiment, 30)
    return [partial(certificate, *state) for state in states]
