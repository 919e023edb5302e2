"""The things that are timed. Each is a list of calls on states taken from a real run."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np

from ecbf import TESTBED
from ecbf.methods.sampled import Sampled, extent_gain
from ecbf.model.body import Body
from ecbf.model.constraints import stack
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import ROBOTARIUM, Command, Pose, Unicycle
from ecbf.robotarium import Experiment, Faults, constant, go_to
from ecbf.robotarium.faults import Injector
from ecbf.robotarium.simulator import Euler
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from experiments.polar_lp import experiment as case_study_2
from shapes import Ellipse, Polygon, Rectangle, Shape
from shapes.arguments import Array, as_pairs

Calls = list[Callable[[], Any]]
State = tuple[Array, Array]
CHASSIS = Rectangle(0.11, 0.10)


def acting_states(experiment: Experiment, count: int) -> list[State]:
    """Up to `count` steps of a run on which the filter does more than apply the wheel limits."""
    certificate, states = experiment.certificate(), []
    robots = Euler(np.asarray(experiment.start), experiment.time_step)
    for step in range(experiment.steps):
        x = robots.get_poses()
        nominal = np.asarray(experiment.nominal_controller()(x, step * experiment.time_step))
        robots.drive(sent := certificate(nominal, x))
        if np.abs(sent.T - [_within_limits(experiment.team[0], u) for u in nominal.T]).max() > 1e-3:
            states.append((nominal, x))
    return states[:: len(states) // count + 1]


def _within_limits(robot: Unicycle, command: Command) -> Command:
    """What the filter sends where nothing is near."""
    program = Program(robot.to_single_integrator(command), robot.wheel_rows)
    return robot.from_single_integrator(planar.solve(program))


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
    gain = extent_gain(method.body, method.body.points)
    for nominal, x in states:
        pose, target = Pose.at(*x[:, 0]), ROBOTARIUM.to_single_integrator(tuple(nominal[:, 0]))
        level = method.safe_set.level_at(pose.to_world(method.body.points))
        G, h = stack([method.theorem.rows(0.0, gain, level), ROBOTARIUM.wheel_rows])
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


class Replay:
    """The calls of one closed-loop run, in their order. Each pass starts with a new filter."""

    def __init__(self, experiment: Experiment, faults: Faults | None = None) -> None:
        self.states: list[State] = []
        self._certificate = experiment.certificate()
        injector = Injector(faults or Faults(), experiment.robot, experiment.robots)
        robots = Euler(np.asarray(experiment.start), experiment.time_step)
        for step in range(experiment.steps):
            x = injector.measure(robots.get_poses())
            nominal = np.asarray(experiment.nominal_controller()(x, step * experiment.time_step))
            self.states.append((nominal, x))
            for command in injector.act(self._certificate(nominal, x))[0]:
                robots.drive(command)

    def calls(self) -> Calls:
        """Each call makes the next step, from the fifth second on; after the last, again."""

        def steps() -> Iterator[None]:
            while True:
                self._certificate.reset()
                for step, state in enumerate(self.states):
                    self._certificate(*state)
                    if step > 150:
                        yield

        return [partial(next, steps())] * 200

    def times(self) -> list[float]:
        """The seconds that each call takes."""
        self._certificate.reset()
        return [timed(partial(self._certificate, *state)) for state in self.states]


def timed(call: Callable[[], Any]) -> float:
    """The seconds that a call takes."""
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def pushing_inwards(start: Array, extent: Shape, seconds: float, **settings: Any) -> Experiment:
    """A team in the arena, in which every robot heads for the middle."""
    return Experiment(
        title="Pushing inwards",
        safe_set=Rectangle(3.2, 2),
        extent=extent,
        start=start,
        controller=go_to(np.zeros((2, start.shape[1]))),
        seconds=seconds,
        settings=settings,
    )


def packed_run(seconds: float) -> Replay:
    """Twenty boxes the size of the robots start on a grid of 0.2 m, and push to the middle."""
    places = 0.2 * (np.mgrid[:5, :4].reshape(2, -1) - [[2], [1.5]])
    start = np.vstack([places, np.arctan2(-places[1], -places[0])])
    return Replay(pushing_inwards(start, CHASSIS, seconds, solver="planar"))


def packed() -> list[State]:
    """The same in the seconds after they meet."""
    return packed_run(3).states[30::2]


def in_contact(columns: int, rows: int, solver: str) -> list[Replay]:
    """Case study 2's ellipses side by side and nose to tail, just apart or overlapping."""
    replays, inflation = [], Uncertainty(**TESTBED).blur(0.15)
    for gap, bounds in (
        (2 * inflation + 5e-4, TESTBED),
        (2 * inflation + 4e-3, TESTBED),
        (2e-3, {}),
        (-5e-3, {}),
    ):
        grid = np.mgrid[:columns, :rows].reshape(2, -1) - [[columns / 2 - 0.5], [rows / 2 - 0.5]]
        start = np.vstack([grid * [[0.3 + gap], [0.2 + gap]], np.zeros(columns * rows)])
        experiment = pushing_inwards(start, Ellipse(0.15, 0.1), 2, solver=solver, **bounds)
        replays.append(Replay(experiment, Faults(**bounds)))
    return replays


def grinding(count: int) -> Replay:
    """Boxes push at the walls and at each other, with the gate alone, as in early training."""
    start = np.array([[0.3, -0.3, 0, 0], [0, 0.05, 0.25, -0.25], [0.2, 3.3, 1.7, -1.3]])
    experiment = Experiment(
        title="Grinding",
        safe_set=Rectangle(1.2, 1.0),
        extent=Rectangle(0.2, 0.13),
        start=start[:, :count],
        controller=lambda x, t: np.tile([[0.15], [0.3 * (-1) ** int(t / 3.3)]], count),
        seconds=33,
        method=lambda dxu, x: dxu,
    )
    return Replay(experiment)
