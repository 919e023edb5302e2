"""The one place where commands are admitted.

The gate keeps this true: if all robots only brake from now on, nothing meets. To brake changes
nothing about that, so it needs no proof. Any other command must pass the step check, together with
what the other robots are being sent.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecbf.gate.check import LEAST_CLEARANCE, Trial, outlines_unproved, rules_unproved
from ecbf.gate.motion import Motion, farthest
from ecbf.model.body import Body
from ecbf.model.braking import braked, can_follow, is_acceleration_limited
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import COLLISION_RULES, STOP, Command
from ecbf.model.solids import Placed
from ecbf.model.surroundings import View
from shapes.arguments import Array

LEAST_START = 5e-5
"""The clearance that a start needs for the guarantee, beyond what the pose error can hide."""

MOST_TRIES = 8
"""Proposals heard from each robot in one step."""

# Pairs of pieces that are checked in one step: for first proposals, per robot and for the team,
# and for all later ones. Robots that are then still undecided brake.
_PAIRS_PER_ROBOT, _PAIRS, _LATER_PAIRS = 400, 4000, 2000
_ROUND_PER_ROBOT, _ROUND = 40, 700  # what a round costs in itself, in pairs: per robot, and at most


class Proposal(NamedTuple):
    """A command, with the status, the author and the reason to report if it is sent."""

    command: Command
    status: str
    author: str
    reason: str = ""
    fleeing: bool = False
    """Send it even if a moving obstacle may then hit the robot."""


class Admitted(NamedTuple):
    """What the gate decided."""

    proposals: list[Proposal | None]
    """For each robot; None if it must brake because no proposal passed."""
    commands: list[Command]
    """What each is sent."""
    exposed: set[int]
    """The robots that a moving obstacle may hit all the same."""
    overruled: list[int]
    """The robots that are sent something other than their first proposal."""


class Gate:
    """Holds all the state that the proof needs, and updates it for every robot at every step."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        self._bodies, delay = bodies, bodies[0].uncertainty.delay
        self._in_flight = [(STOP,) * delay] * len(bodies)
        self._last = self._braking = [STOP] * len(bodies)
        self._limited = is_acceleration_limited(bodies[0].robot)
        self._since_seen: list[Sequence[Command]] = [(STOP,)] * len(bodies)
        self._crossed: set[tuple[int, int]] | None = None
        self._restarted: Collection[tuple[int, int]] = ()
        self._lost: Sequence[int] = ()
        self._obstacles: dict[int, Obstacle] = {}  # as they were a step ago, by their walls

    def in_flight(self) -> list[tuple[Command, ...]]:
        """For each robot, the commands that were sent and may still act, newest first."""
        return self._in_flight.copy()

    def renumber(self, walls: Mapping[int, int]) -> None:
        """The list of obstacles has changed. `walls` has the new number of each that is left."""
        self._obstacles = {walls[w]: old for w, old in self._obstacles.items() if w in walls}
        if self._crossed:
            self._crossed = {(robot, walls[w]) for robot, w in self._crossed if w in walls}

    def endangered(self, view: View, grown: Collection[int], lost: Sequence[int]) -> set[int]:
        """The robots that may meet something with the shapes of `view`, if all brake from now on.

        `grown` has the solids that cover new ground: larger bodies, or a smaller safe set. Every
        other pair is safe already. A retreat proves nothing here, since a pair may overlap now.
        """
        robots, solids = range(len(self._last)), view.solids
        braking = [braked(self._bodies[0].robot, last) for last in self._last]
        trial = self._trial(view, braking, list(robots), lost)._replace(creep=self._creep(view))
        a, b = solids.pairs_within(trial.placed, trial.reach)
        a, b = np.append(a, robots), np.append(b, np.full(len(robots), solids.room))
        new = np.isin(a, list(grown)) | np.isin(b, list(grown))
        budget = _PAIRS + _PAIRS_PER_ROBOT * len(robots)
        failed = outlines_unproved(trial, a[new], b[new], 4 * budget, retreat=False)[0]
        inside = {
            robot
            for (robot, wall), gap in view.contacts.items()
            if wall >= 0 and gap <= 0 and (robot in grown or wall in grown)
        }
        return set(failed.nonzero()[0].tolist()) | inside

    def reshape(self, bodies: Sequence[Body], restarted: Collection[tuple[int, int]]) -> None:
        """Guard these bodies from now on, and keep the commands in flight.

        The (robot, wall) pairs that are `restarted` failed `endangered`, and count as at a start.
        """
        self._bodies, self._restarted = bodies, restarted

    def admit(
        self, view: View, proposals: Sequence[Iterator[Proposal]], lost: Sequence[int] = ()
    ) -> Admitted:
        """Give each robot the first of its proposals that passes.

        `view` is as measured, but has the robots that are `lost` where they were last seen. Those
        brake, and the others keep off wherever they can have got to.
        """
        self._crossed, self._lost, self._restarted = self._crossed_now(view), lost, ()
        self._obstacles = dict(enumerate(view.obstacles, view.solids.room + 1))
        if self._limited:
            self._braking = [braked(self._bodies[0].robot, last) for last in self._last]
        commands = self._braking.copy()
        waiting = [i for i in range(len(commands)) if i not in lost]
        admitted: list[Proposal | None] = [None] * len(commands)
        budget, first = _PAIRS + _PAIRS_PER_ROBOT * len(commands), dict[int, Command]()

        for _ in range(MOST_TRIES):
            heard, invalid, tried = {}, set(), commands.copy()
            for i in waiting:
                if proposal := next(proposals[i], None):
                    first.setdefault(i, proposal.command)
                    if self._is_valid(proposal.command, self._last[i]):
                        heard[i], tried[i] = proposal, proposal.command
                    else:
                        invalid.add(i)
            failed, budget = self._unproved(view, tried, heard, budget)
            if view.moving:
                failed |= self._exposed(view, tried, [i for i in heard if not heard[i].fleeing])
            for i in heard:
                if i not in failed:
                    admitted[i], commands[i] = heard[i], tried[i]
            waiting = sorted(failed | invalid)
            if not waiting:
                break
            budget = min(budget - min(_ROUND_PER_ROBOT * len(commands), _ROUND), _LATER_PAIRS)
            if budget < 0:
                break

        exposed: set[int] = set()
        if view.moving:
            unsure = [i for i, p in enumerate(admitted) if p is None or p.fleeing]
            exposed = self._exposed(view, commands, unsure)
        for i, command in enumerate(commands):
            acting = (command, *self._in_flight[i])
            self._in_flight[i] = acting[:-1]
            if i not in lost:
                self._since_seen[i] = acting
        self._last = commands
        return Admitted(admitted, commands, exposed, [i for i in first if first[i] != commands[i]])

    def _crossed_now(self, view: View) -> set[tuple[int, int]]:
        """The (robot, wall) pairs for which a measurement has shown the assumptions to be broken.

        Nothing is owed there, and no proof could be had, until the robot is out of the margin.
        """
        if not view.contacts:
            return set()
        solids, crossed, before = view.solids, set(), self._crossed or set()
        if before:  # a standing obstacle must not inherit the mark of one that had its place
            walls = enumerate(view.obstacles, solids.room + 1)
            others = {wall for wall, new in walls if not new.may_be(self._obstacles.get(wall))}
            before = {key for key in before if key[1] not in others}
        for (robot, wall), gap in view.contacts.items():
            other = solids.other(wall)
            inflation = solids.inflation[robot] + solids.inflation[other]
            at_most = gap + (solids.tolerance[robot] + solids.tolerance[other])
            starts = self._crossed is None or (robot, wall) in self._restarted
            bad_start = starts and wall >= 0 and at_most < inflation + LEAST_START - 1e-9
            if bad_start or at_most < -inflation or (robot, wall) in before:
                crossed.add((robot, wall))
        return crossed

    def _is_valid(self, command: Command, last: Command) -> bool:
        """A robot would bend a command that is past its limits. NaN fails this too."""
        robot = self._bodies[0].robot
        if self._limited and not can_follow(robot, last, command):
            return False
        return math.isfinite(sum(command)) and robot.wheel_speed(command) <= robot.max_speed

    def _unproved(
        self, view: View, commands: list[Command], heard: Iterable[int], budget: int
    ) -> tuple[set[int], int]:
        """Those of the robots `heard` whose commands fail the step check; the work left over."""
        robots, by_wall = [], []
        for i in heard:
            if commands[i] != self._braking[i]:
                robots.append(i)
                reach = farthest(self._bodies[i], (commands[i], *self._in_flight[i]))
                if not view.rooms[i].clearance > reach + LEAST_CLEARANCE:
                    by_wall.append(i)
        if not robots or (len(view.poses) == 2 and not by_wall):
            return set(), budget

        trial, count = self._trial(view, commands, robots, self._lost), len(commands)
        a, b = view.solids.pairs_within(trial.placed, trial.reach)
        concerned = trial.judged[a] | trial.judged[b]
        a, b, team = a[concerned], b[concerned], b[concerned] < count
        walls = np.append(a, np.array(by_wall, int)), np.append(b, np.full(len(by_wall), count))
        failed, budget = outlines_unproved(trial, *self._owed(*walls, 0), budget)
        for rule in range(len(COLLISION_RULES) if team.any() else 0):
            failed |= rules_unproved(trial, *self._owed(a[team], b[team], (rule + 1) * count), rule)
        return set(failed.nonzero()[0].tolist()), budget

    def _exposed(self, view: View, commands: list[Command], robots: list[int]) -> set[int]:
        """Those of the robots that a moving obstacle may hit before the next command would act."""
        if not robots:
            return set()
        count, creep = len(commands), self._creep(view)
        trial = self._trial(view, commands, robots, self._lost)._replace(creep=creep)
        a, b = view.solids.pairs_within(trial.placed, trial.reach)
        concerned = trial.judged[a] & (creep[b] > 0)
        failed = outlines_unproved(trial, a[concerned], b[concerned], _PAIRS, retreat=False)[0]
        hit = {i for (i, j), gap in view.contacts.items() if j > count and creep[j] and gap <= 0}
        return set(failed.nonzero()[0].tolist()) | (hit & set(robots))

    def _creep(self, view: View) -> Array:
        """For each solid, how far it moves as an obstacle before the next command would act."""
        speeds = [0.0] * (view.solids.room + 1) + [obstacle.speed for obstacle in view.obstacles]
        return np.array(speeds) * self._bodies[0].uncertainty.horizon(self._bodies[0].robot)

    def _trial(
        self, view: View, commands: list[Command], robots: list[int], lost: Sequence[int]
    ) -> Trial:
        """The step check's input: these commands after those in flight, with `robots` judged."""
        acting = [(new, *older) for new, older in zip(commands, self._in_flight, strict=True)]
        unseen = np.zeros(len(commands))
        for i in lost:
            unseen[i] = farthest(view.solids.bodies[i], self._since_seen[i])
        motion = Motion(self._bodies[0], np.array(acting), unseen, np.array(self._last))
        judged = np.zeros(len(view.poses), bool)
        judged[robots] = True
        return Trial(view.solids, Placed.of(view.poses), motion, judged, np.zeros(len(judged)))

    def _owed(self, a: Array, b: Array, shift: int) -> tuple[Array, Array]:
        """The pairs less those that are crossed. The wall of a pair is b - shift."""
        if not self._crossed:
            return a, b
        keys = zip(a.tolist(), (b - shift).tolist(), strict=True)
        owed = np.array([key not in self._crossed for key in keys], bool)
        return a[owed], b[owed]
