"""A safety shield with a braking backup controller: the only place that admits commands.

In: the measured scene, and each robot's proposed commands in order of preference. Out: one command
for each robot.

The invariant is that nothing collides if all robots only brake from now on. Braking preserves the
invariant, so it needs no check. Any other command must pass the step check of `check.py`, together
with the commands that the other robots are being sent. docs/guarantee.md has the proof.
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
"""Metres of clearance that the guarantee needs at the start, beyond the pose-error inflation."""

MOST_TRIES = 8
"""The most proposals that are checked for one robot in one step. This bounds a call's work."""

# The work budget of one step, in pairs of outline pieces. Robots that are undecided when it runs
# out brake, so a larger budget means less braking in a crowd but a slower worst-case call. The
# first round of proposals may check this many pairs for each robot...
_PAIRS_PER_ROBOT = 400
# ...plus this many for the team as a whole.
_PAIRS = 4000
# All later rounds together may check at most this many pairs.
_LATER_PAIRS = 2000
# The fixed overhead of a round is charged to the budget as this many pairs for each robot...
_ROUND_PER_ROBOT = 40
# ...but as no more than this many pairs in all.
_ROUND = 700


class Proposal(NamedTuple):
    """A candidate command, with the status, author and reason to report if it is sent."""

    command: Command
    status: str
    author: str
    reason: str = ""
    fleeing: bool = False
    """Whether to admit the command even if a moving obstacle may then hit the robot."""


class Admitted(NamedTuple):
    """The gate's decision for the team at one step."""

    proposals: list[Proposal | None]
    """Each robot's admitted proposal, or None if none passed and the robot must brake."""
    commands: list[Command]
    """The command that each robot is sent."""
    exposed: set[int]
    """The robots that a moving obstacle may hit under these commands."""
    overruled: list[int]
    """The robots that are sent something other than their first proposal."""


class Gate:
    """The safety shield. It holds all the state that the proof needs, and updates it each step.

    That state is the recent commands and the crossed walls. A wall is anything that a robot must
    keep clear of, numbered as in `Solids`. It is crossed for a robot if a measurement has shown
    that the guarantee's assumptions do not hold between the two.
    """

    def __init__(self, bodies: Sequence[Body], unassisted: bool = False) -> None:
        """Start the safety shield for these bodies, with all robots at rest.

        If `unassisted`, nothing steers a robot out of a violation that has already happened, so the
        shield refuses the commands that plainly deepen it.
        """
        self._unassisted = unassisted
        self._bodies, delay = bodies, bodies[0].uncertainty.delay
        self._in_flight = [(STOP,) * delay] * len(bodies)
        self._last = self._braking = [STOP] * len(bodies)
        self._limited = is_acceleration_limited(bodies[0].robot)
        self._since_seen: list[Sequence[Command]] = [(STOP,)] * len(bodies)
        self._crossed: set[tuple[int, int]] | None = None
        self._restarted: Collection[tuple[int, int]] = ()
        self._lost: Sequence[int] = ()
        self._obstacles: dict[int, Obstacle] = {}  # the last step's obstacles, by wall index

    def in_flight(self) -> list[tuple[Command, ...]]:
        """For each robot, the commands that were sent and may still act, newest first."""
        return self._in_flight.copy()

    def renumber(self, walls: Mapping[int, int]) -> None:
        """Re-index the per-obstacle state after the obstacle list changes.

        `walls` maps the old index of each object to its new one. Those left out are forgotten.
        """
        self._obstacles = {walls[w]: old for w, old in self._obstacles.items() if w in walls}
        if self._crossed:
            self._crossed = {(robot, walls[w]) for robot, w in self._crossed if w in walls}

    def in_motion(self) -> list[int]:
        """The robots that may have moved since the poses of the last step were measured."""
        return [i for i, acting in enumerate(self._since_seen) if any(map(any, acting))]

    def note_rest(self) -> None:
        """Record that all robots have braked to rest since the last step."""
        self._in_flight = [(STOP,) * len(older) for older in self._in_flight]
        self._last, self._since_seen = [STOP] * len(self._last), [(STOP,)] * len(self._last)

    def endangered(
        self, view: View, grown: Collection[int], lost: Sequence[int]
    ) -> set[tuple[int, int]]:
        """The (robot, object) index pairs that may collide with new shapes, even if all brake.

        `view` is the scene with the new shapes, and `lost` lists the untracked robots. Only pairs
        with a member in `grown` (larger bodies, or a smaller safe set) are tested. Moving away is
        not accepted as a proof here, because a pair may already overlap. Before the first step, a
        pair also needs the clearance that the safety guarantee assumes of a start.
        """
        robots, solids = range(len(self._last)), view.solids
        braking = [braked(self._bodies[0].robot, last) for last in self._last]
        trial = self._trial(view, braking, list(robots), lost)
        trial = trial._replace(creep=self._obstacle_travel(view))
        a, b = solids.pairs_within(trial.placed, trial.reach)
        a, b = np.append(a, robots), np.append(b, np.full(len(robots), solids.room))
        new = np.isin(a, list(grown)) | np.isin(b, list(grown))
        budget = 4 * (_PAIRS + _PAIRS_PER_ROBOT * len(robots))
        failed = outlines_unproved(trial, a[new], b[new], budget, retreat=False)[0]
        pairs = {
            (a.item(k), b.item(k))
            for k in np.flatnonzero(new & (failed[a] | failed[b]))
            if outlines_unproved(trial, a[[k]], b[[k]], budget, retreat=False)[0].any()
        }
        apart = {key for key, gap in view.contacts.items() if gap > 0}
        if self._crossed is None:
            apart -= self.crossed_now(view)
        pairs |= {key for key in view.contacts.keys() - apart if key[1] >= 0 and {*key} & {*grown}}
        return pairs | {(other, robot) for robot, other in pairs if other in robots}

    def reshape(self, bodies: Sequence[Body], restarted: Collection[tuple[int, int]]) -> None:
        """Make the safety shield protect these new bodies, keeping its history of commands.

        `restarted` lists the (robot, other object) index pairs that the change puts at risk. The
        next step tests their clearance as it would at the start of a run.
        """
        self._bodies, self._restarted = bodies, restarted

    def admit(
        self, view: View, proposals: Sequence[Iterator[Proposal]], lost: Sequence[int] = ()
    ) -> Admitted:
        """Give each robot its first candidate command that is proved safe, or else brake it.

        A command is safe if nothing collides when only braking follows it. The chosen commands are
        remembered as sent. `view` is the measured scene, with the untracked (`lost`) robots where
        they were last seen. Those brake, and the others keep clear of wherever they can be.
        """
        self._crossed, self._lost, self._restarted = self.crossed_now(view), lost, ()
        self._obstacles = dict(enumerate(view.obstacles, view.solids.room + 1))
        if self._limited:
            self._braking = [braked(self._bodies[0].robot, last) for last in self._last]
        commands = self._braking.copy()
        waiting = [i for i in range(len(commands)) if i not in lost]
        admitted: list[Proposal | None] = [None] * len(commands)
        budget, first = _PAIRS + _PAIRS_PER_ROBOT * len(commands), dict[int, Command]()

        for _ in range(MOST_TRIES):
            candidates, invalid, tried = {}, set(), commands.copy()
            for i in waiting:
                if proposal := next(proposals[i], None):
                    first.setdefault(i, proposal.command)
                    valid = self._is_valid(proposal.command, self._last[i])
                    if valid and not self._goes_deeper(view, i, proposal.command):
                        candidates[i], tried[i] = proposal, proposal.command
                    else:
                        invalid.add(i)
            failed, budget = self._unproved(view, tried, candidates, budget)
            if view.moving:
                failed |= self._exposed(
                    view, tried, [i for i in candidates if not candidates[i].fleeing]
                )
            for i in candidates:
                if i not in failed:
                    admitted[i], commands[i] = candidates[i], tried[i]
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

    def crossed_now(self, view: View) -> set[tuple[int, int]]:
        """The (robot, other object) index pairs for which the safety guarantee is already void.

        They overlap by more than pose error explains, or had too little clearance at the start. The
        collision check skips such a pair until it is outside its safety margin again.
        """
        if not view.contacts:
            return set()
        solids, crossed, before = view.solids, set(), self._crossed or set()
        # A new obstacle must not inherit the crossed mark of an old one with the same index.
        if before:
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
        """Whether a command is finite and within the robot's limits on speed and acceleration.

        A robot would distort a command beyond its limits, and the motion bound would not hold.
        """
        robot = self._bodies[0].robot
        if self._limited and not can_follow(robot, last, command):
            return False
        return math.isfinite(sum(command)) and robot.wheel_speed(command) <= robot.max_speed

    def _goes_deeper(self, view: View, robot: int, command: Command) -> bool:
        """Whether `command` takes a robot nearer to an object that it already hits, or nearly.

        Only objects exempt from the collision check count, and only if ecbf's manoeuvres are off.
        It is judged to first order, by the least signed distance: a precaution, not a proof.
        """
        if not (self._unassisted and self._crossed):
            return False
        gaps, model = view.gaps.take(view.gaps_of(robot)), self._bodies[robot].robot
        closing = model.speed_along(gaps.point, -gaps.inward) @ model.to_single_integrator(command)
        after = gaps.depth - closing * model.time_step
        skipped = (gaps.wall == wall for i, wall in self._crossed if i == robot and wall >= 0)
        return any(after[its].min() < gaps.depth[its].min() - 1e-9 for its in skipped if its.any())

    def _unproved(
        self, view: View, commands: list[Command], candidates: Iterable[int], budget: int
    ) -> tuple[set[int], int]:
        """The robots among `candidates` whose `commands`, then braking, are not proved safe.

        Obstacles are taken to stand still. Also returns what is left of `budget`, the number of
        pairs of outline segments that may be tested.
        """
        robots, by_wall = [], []
        for i in candidates:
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
        failed, budget = outlines_unproved(trial, *self._without_crossed(*walls, 0), budget)
        for rule in range(len(COLLISION_RULES) if team.any() else 0):
            failed |= rules_unproved(
                trial, *self._without_crossed(a[team], b[team], (rule + 1) * count), rule
            )
        return set(failed.nonzero()[0].tolist()), budget

    def _exposed(self, view: View, commands: list[Command], robots: list[int]) -> set[int]:
        """Which of `robots` a moving obstacle may hit before the next command would act."""
        if not robots:
            return set()
        count, creep = len(commands), self._obstacle_travel(view)
        trial = self._trial(view, commands, robots, self._lost)._replace(creep=creep)
        a, b = view.solids.pairs_within(trial.placed, trial.reach)
        concerned = trial.judged[a] & (creep[b] > 0)
        failed = outlines_unproved(trial, a[concerned], b[concerned], _PAIRS, retreat=False)[0]
        hit = {i for (i, j), gap in view.contacts.items() if j > count and creep[j] and gap <= 0}
        return set(failed.nonzero()[0].tolist()) | (hit & set(robots))

    def _obstacle_travel(self, view: View) -> Array:
        """The metres that each obstacle can move before the next command acts.

        The array starts with a zero for each robot and one for the safe set.
        """
        speeds = [0.0] * (view.solids.room + 1) + [obstacle.speed for obstacle in view.obstacles]
        return np.array(speeds) * self._bodies[0].uncertainty.horizon(self._bodies[0].robot)

    def _trial(
        self, view: View, commands: list[Command], robots: list[int], lost: Sequence[int]
    ) -> Trial:
        """Build the collision check's input: the scene, and bounds on the motion under `commands`.

        The bounds include delayed commands, braking, and the unseen travel of untracked (`lost`)
        robots. Only `robots` are marked as needing a proof.
        """
        acting = [(new, *older) for new, older in zip(commands, self._in_flight, strict=True)]
        unseen = np.zeros(len(commands))
        for i in lost:
            unseen[i] = farthest(view.solids.bodies[i], self._since_seen[i])
        motion = Motion(self._bodies[0], np.array(acting), unseen, np.array(self._last))
        judged = np.zeros(len(view.poses), bool)
        judged[robots] = True
        return Trial(view.solids, Placed.of(view.poses), motion, judged, np.zeros(len(judged)))

    def _without_crossed(self, a: Array, b: Array, shift: int) -> tuple[Array, Array]:
        """Drop the index pairs (a, b) that are exempt from collision checks as already violated.

        `shift` is subtracted from b for the look-up: 0 for outlines, or a multiple of the number of
        robots for a simulator's minimum-distance rule.
        """
        if not self._crossed:
            return a, b
        keys = zip(a.tolist(), (b - shift).tolist(), strict=True)
        keep = np.array([key not in self._crossed for key in keys], bool)
        return a[keep], b[keep]
