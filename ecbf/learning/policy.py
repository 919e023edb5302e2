"""What a policy sees and what its actions mean: the same code in training and on the testbed."""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.methods.seen import NEAR_SECONDS, Seen, World
from ecbf.model.arguments import floats
from ecbf.model.body import Body
from ecbf.model.changing import Shapes
from ecbf.model.faults import Uncertainty
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Unicycle
from ecbf.navigation.controllers import Controller, go_to
from ecbf.robotarium.experiment import Experiment
from shapes.arguments import Array

Observation = Callable[[Seen, Array | None], ArrayLike]
"""Maps what a robot sees, and its goal (x, y), (x, y, heading) or None, to a policy's input."""

_SECTORS = 12
_SAMPLES = 200


def observe(seen: Seen, goal: Array | None) -> Array:
    """The default observation: 19 numbers from -1 to 1, all in the body frame.

    They are the cosine and the sine of the goal's bearing, and tanh of its distance over the range;
    the cosine and the sine of the turn to its heading; the last action; and the whole body's
    clearance over the range in twelve sectors, anticlockwise from straight ahead. The range is
    2.5 s of driving. What the experiment does not have is zero.
    """
    x, y, heading = seen.pose.tolist()
    reach = NEAR_SECONDS * seen.robot.max_speed
    found = np.zeros(7 + _SECTORS, np.float32)
    if goal is not None:
        distance, bearing = cmath.polar(complex(goal[0] - x, goal[1] - y))
        bearing -= heading
        found[:3] = math.cos(bearing), math.sin(bearing), math.tanh(distance / reach)
        if len(goal) == 3:
            found[3:5] = math.cos(goal[2] - heading), math.sin(goal[2] - heading)
    found[5:7] = np.divide(seen.nominal, _full_action(seen.robot))
    near = seen.near
    points = np.vstack([seen.points, *(other.point for other in near)])
    distances = np.append(seen.distance, [other.distance for other in near])
    bearings = np.arctan2(points[:, 1] - y, points[:, 0] - x) - heading
    sectors = np.rint(bearings * (_SECTORS / math.tau)).astype(int)
    least = np.ones(_SECTORS)
    np.minimum.at(least, sectors % _SECTORS, distances / reach)
    found[7:] = least
    return np.clip(found, -1, 1)


class Agents:
    """Turns the filtered robots' poses into observations, and their actions into commands."""

    def __init__(self, experiment: Experiment, observation: Observation) -> None:
        self.robots = [i for i in range(experiment.robots) if i not in experiment.unfiltered]
        """The columns of the robots that a policy drives."""
        self._experiment = experiment
        self._observation = observation
        self._team = experiment.team
        self._bodies: dict[Shapes, list[Body]] = {}
        self._shapes: dict[int, tuple[int, ...]] = {}
        self.reset(experiment.goals)

    def reset(self, goals: ArrayLike | None) -> None:
        """Begin a run towards these goals."""
        self.goals = None if goals is None else np.array(goals)
        self.nominal = np.zeros((2, len(self._team)))
        """The last nominal commands."""
        experiment = self._experiment
        self._others = experiment.others or experiment.controller or go_to(np.array(goals)[:2])

    def seen(self, x: Array, t: float, obstacles: Sequence[Obstacle], shapes: Shapes) -> list[Seen]:
        """What each agent sees at the poses `x`."""
        if shapes not in self._bodies:
            pairs = zip(shapes.extents(len(self._team)), self._team, strict=True)
            self._bodies[shapes] = [Body.sampled(e, _SAMPLES, r, Uncertainty()) for e, r in pairs]
        nominals = [(v, omega) for v, omega in self.nominal.T.tolist()]
        world = World(shapes.safe_set, self._bodies[shapes], self.robots, t, nominals, x, obstacles)
        return list(map(world.seen_by, self.robots))

    def observations(self, seen: Sequence[Seen]) -> list[Array]:
        """Each agent's observation."""
        found = (self._observation(each, self.goal(each.index)) for each in seen)
        observations = [np.array(each, np.float32, ndmin=1) for each in found]
        for robot, each in zip(self.robots, observations, strict=True):
            shape = self._shapes.setdefault(robot, each.shape)
            if each.shape != shape or np.isnan(each).any():
                raise ArgumentError(
                    f"robot {robot}'s observation must have no NaN, and keep its shape {shape}, "
                    f"but it is {each!r:.80}"
                )
        return observations

    def goal(self, robot: int) -> Array | None:
        """A copy of one robot's goal, if there are goals."""
        return None if self.goals is None else self.goals[:, robot].copy()

    def commands(self, actions: Sequence[ArrayLike], x: Array, t: float) -> Array:
        """The team's nominal commands. Those of unfiltered robots are the experiment's."""
        nominal = np.zeros_like(self.nominal)
        if len(self.robots) < len(self._team):
            given = floats("the command of others", self._others(x.copy(), t), *nominal.shape)
            nominal.T[:] = [each.limit(u) for each, u in zip(self._team, given.T, strict=True)]
        for i, action in zip(self.robots, actions, strict=True):
            robot = self._team[i]
            shares = np.clip(floats("an action", action, 2), -1, 1)
            nominal[:, i] = robot.limit(tuple((shares * _full_action(robot)).tolist()))
        self.nominal = nominal
        return nominal.copy()


def as_controller(
    policy: Callable[[Array], ArrayLike], experiment: Experiment, observation: Observation = observe
) -> Controller:
    """A controller for `experiment` in which `policy` drives each filtered robot.

    The policy maps one robot's observation to its action, which are as they were in training.
    """
    if experiment.changes:
        raise ArgumentError("a policy's controller cannot see changes of shape: leave them out")
    agents = Agents(experiment, observation)
    before = math.inf
    shapes = Shapes(experiment.safe_set, tuple(experiment.extents))

    def controller(x: Array, t: float) -> Array:
        nonlocal before
        if t <= before:
            agents.reset(experiment.goals)
        before = t
        seen = agents.seen(x, t, experiment.obstacles_at(t), shapes)
        return agents.commands(list(map(policy, agents.observations(seen))), x, t)

    return controller


def _full_action(robot: Unicycle) -> tuple[float, float]:
    """The (v, omega) of the action (1, 1), before the wheel limit."""
    tightest = robot.max_speed / robot.turning_radius if robot.turning_radius else math.inf
    return robot.max_speed, min(robot.max_turn_rate, tightest)
