"""An experiment's control loop, cut into episodes. Both environments are thin layers over this."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError, ExperimentError
from ecbf.learning.picture import picture
from ecbf.learning.policy import Agents, Observation, observe
from ecbf.methods.seen import Seen
from ecbf.model.arguments import floats, goal_columns
from ecbf.model.braking import clipped, towards
from ecbf.model.faults import Uncertainty
from ecbf.record.clearance import placed, radius
from ecbf.record.files import Record
from ecbf.record.verdict import at_goals
from ecbf.robotarium import Experiment, Faults, random_poses
from ecbf.robotarium.changes import PendingChanges
from ecbf.robotarium.loop import Loop
from ecbf.robotarium.recording import Setup
from ecbf.robotarium.session import Session
from ecbf.robotarium.simulator import Euler
from shapes import Region
from shapes.arguments import Array

Reward = Callable[[Seen, Seen, Array | None], float]
"""Maps what a robot saw before a step and after it, and its goal, to its reward."""

# Metres round a body at a random start, beyond what pose error calls for.
_SPARE = 0.01
# The bound on an observation of the user's own, unless a space is given.
_ANY = 1e6


def progress(before: Seen, after: Seen, goal: Array | None) -> float:
    """The default reward: the metres by which the robot got nearer to its goal, if it has one."""
    if goal is None:
        return 0.0
    return math.dist(before.pose[:2], goal[:2]) - math.dist(after.pose[:2], goal[:2])


class Episodes:
    """The episodes of one experiment.

    Args:
        experiment: Its filtered robots are the agents, and a policy takes its controller's place.
        observation: `(seen, goal) -> array`. The default is `observe`.
        reward: `(seen before, seen after, goal) -> float`. The default is progress to the goal.
        faults: The faults to inject. By default, those that the experiment's settings bound.
        random_starts: Whether each episode has a random safe start, or the experiment's own.
    """

    def __init__(
        self,
        experiment: Experiment,
        observation: Observation = observe,
        reward: Reward = progress,
        faults: Faults | None = None,
        random_starts: bool = True,
    ) -> None:
        if not isinstance(experiment, Experiment):
            raise ArgumentError(f"an environment needs an Experiment, not {experiment!r:.60}")
        if not isinstance(faults, Faults | None):
            raise ArgumentError(f"faults must be an ecbf.robotarium.Faults, not {faults!r:.60}")
        self.agents = Agents(experiment, observation)
        self.records: list[Record] = []
        self._experiment = experiment
        self._reward = reward
        self._random_starts = random_starts
        self._certificate = experiment.certificate()
        self._team = experiment.team
        self._bounds = Uncertainty.among(self._certificate.parameters)
        self._faults = faults or Faults(**asdict(self._bounds))
        self._loop: Loop | None = None
        self._poses = np.array(experiment.start)
        self._obstacles = experiment.obstacles_at(0.0)
        seen = self.agents.seen(self._poses, 0.0, self._obstacles, self._certificate.shapes)
        self.shape = self.agents.observations(seen)[0].shape
        """The shape of one agent's observation."""
        self.bound = 1.0 if observation is observe else _ANY

    def begin(self, random: np.random.Generator, options: Mapping[str, Any] | None) -> list[Array]:
        """End any episode and begin another. Returns each agent's observation.

        The `options` "start" and "goals" replace the usual ones, and "record" names a folder.
        """
        self.end("interrupted")
        experiment = self._experiment
        given = options or {}
        for name in given.keys() - {"start", "goals", "record"}:  # PettingZoo's checks pass others
            warnings.warn(f"reset ignores {name!r}: it takes start, goals and record", stacklevel=3)
        if not isinstance(folder := given.get("record"), str | os.PathLike | None):
            raise ArgumentError(f"record must name a folder, not {folder!r:.60}")
        if experiment.changes:
            self._certificate = experiment.certificate()
        self._certificate.reset()
        goals = experiment.goals if given.get("goals") is None else given["goals"]
        self.agents.reset(None if goals is None else goal_columns(goals, experiment.robots))
        seeds = random.integers(2**31, size=2).tolist()
        start = given["start"] if "start" in given else self._start(seeds[0])
        start = floats("start", np.c_[np.asarray(start)], 3, experiment.robots)

        faults = replace(self._faults, seed=seeds[1])
        session = Session(Path(folder or ""), faults, quiet=True, record=bool(folder))
        shapes = experiment.safe_set, experiment.extents, experiment.robot
        setup = Setup(experiment.title, *shapes, experiment.description, start, self.agents.goals)
        if given.get("goals") is not None:
            setup.warn_of_goals_outside(self._certificate.shapes)
        robots = Euler(start, experiment.time_step)
        self._loop = loop = Loop(robots, setup, self._certificate, session, draw=False)
        loop.abandon()  # training needs the threads that a loop would hold back
        loop.source = experiment.obstacles_at
        self._changes = PendingChanges(experiment.changes, self._certificate)
        self._sent = np.zeros_like(self.agents.nominal)
        self._costs = [0.0] * len(self._team)
        return self._look(loop)

    def step(self, actions: Sequence[ArrayLike]) -> tuple[list[Array], list[float], bool, bool]:
        """Returns the observations and rewards, and whether all have arrived or time is up."""
        if not (loop := self._loop):
            raise ExperimentError("call reset() before step(), and again when an episode has ended")
        before, last = self._seen, self._sent
        nominal = self.agents.commands(actions, loop.poses(), loop.time)
        loop.step(nominal, self._obstacles, None)
        self._sent = loop.sent
        self._costs = [self._cost(i, last, nominal) for i in range(len(self._team))]
        observations = self._look(loop)
        goals = self.agents.goals
        rewards = [
            floats("a reward", [self._reward(old, new, self.agents.goal(new.index))], 1).item()
            for old, new in zip(before, self._seen, strict=True)
        ]
        arrived = goals is not None and bool(at_goals(self._poses, goals)[self.agents.robots].all())
        late = not arrived and loop.steps >= self._experiment.steps
        if arrived or late:
            self.end("arrived" if arrived else "completed")
        return observations, rewards, arrived, late

    def infos(self) -> list[dict[str, Any]]:
        """For each agent: its true pose, the command that it was sent, and the filter's cost."""
        poses, sent = self._poses.T.copy(), self._sent.T.copy()
        return [
            {"pose": poses[i], "sent": sent[i], "cost": self._costs[i]} for i in self.agents.robots
        ]

    def render(self) -> Array:
        """The scene as an RGB picture."""
        return picture(self._certificate.shapes, self._poses, self._obstacles, self.agents.goals)

    def end(self, how: str) -> None:
        """Close the present episode, if there is one, and keep its record if one was asked for."""
        loop = self._loop
        self._loop = None
        if loop and loop.is_recorded:
            self.records += filter(None, [loop.close(how)])

    def _look(self, loop: Loop) -> list[Array]:
        x = loop.poses()
        self._poses = loop.robots.get_poses()
        self._obstacles = loop.obstacles()
        self._changes.make_due(x, loop.time, loop.is_change_safe)
        self._seen = self.agents.seen(x, loop.time, self._obstacles, self._certificate.shapes)
        return self.agents.observations(self._seen)

    def _cost(self, i: int, last: Array, nominal: Array) -> float:
        """How far the filter moved the command, over full speed. Its limits do not count."""
        robot = self._team[i]
        v, omega = self._sent[:, i].tolist()
        commands = tuple(last[:, i].tolist()), tuple(nominal[:, i].tolist())
        ramps = (ramp(robot, *commands) for ramp in (towards, clipped))
        moved = min(math.hypot(v - a, robot.lookahead * (omega - b)) for a, b in ramps)
        return round(moved / robot.max_speed, 4)

    def _start(self, seed: int) -> Array:
        experiment = self._experiment
        if not self._random_starts:
            return np.array(experiment.start)
        room, bodies = experiment.safe_set, experiment.extents
        if obstacles := experiment.obstacles_at(0.0):
            free = room.geometry
            for each in obstacles:
                solid = placed(each.shape.geometry, np.array([each.pose]))[0]
                free = free - solid.buffer(2.1 * each.inflation)
            room = Region(free)
        spare = _SPARE + 2 * self._bounds.blur(max(radius(body.geometry) for body in bodies))
        return random_poses(room, bodies, seed=seed, spare=spare, robot=experiment.robot)
