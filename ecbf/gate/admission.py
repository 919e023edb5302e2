"""Lemma 3: a safety shield with a backup controller, and the only place that admits commands.

In: the measured scene, and each robot's proposed commands in order of preference. Out: one command
for each robot.

The invariant is that nothing collides if all robots are only sent their backup from now on. The
backup preserves the invariant, so it needs no check. Any other command must pass the step check of
`check.py`, together with the commands that the other robots are being sent. docs/guarantee.md has
the proof.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ecbf.gate.check import LEAST_CLEARANCE, Trial, outlines_unproved, rules_unproved
from ecbf.gate.crossings import Crossings
from ecbf.gate.motion import MotionModel
from ecbf.gate.proposal import Admitted, Measurement, Proposal
from ecbf.gate.screening import plainly_hit
from ecbf.gate.unlike import Kinds
from ecbf.model.robot import Command
from ecbf.model.solids import Placed
from ecbf.model.surroundings import View
from ecbf.model.walls import Kind, Pair, Wall
from shapes.arguments import Array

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


class Gate:
    """The safety shield for one run. It holds all the state that the proof needs."""

    def __init__(self, at_rest: Sequence[MotionModel], crossings: Crossings) -> None:
        self._at_rest = at_rest
        self._kinds = Kinds(at_rest)
        self.motions = list(at_rest)
        """For each robot, what may still move it."""
        self.before = self.motions
        """The same, one step earlier."""
        self._crossings = crossings
        # For each robot, its model when its pose was last measured, and the command sent then.
        self._when_seen = [(motion, motion.backup) for motion in at_rest]

    def admit(self, scene: Measurement, proposals: Sequence[Iterator[Proposal]]) -> Admitted:
        """Give each robot its first proposal that is proved safe, or else its backup.

        The commands are remembered as sent. Lost robots get their backup, and the others keep clear
        of wherever those can be.
        """
        view, lost = scene.measured, scene.lost
        bad_starts, restarted = self._crossings.update(view)
        commands = [motion.backup for motion in self.motions]
        admitted: list[Proposal | None] = [None] * len(commands)
        first: dict[int, Command] = {}
        waiting = [i for i in range(len(commands)) if i not in lost]
        budget = _PAIRS + _PAIRS_PER_ROBOT * len(commands)

        for _ in range(MOST_TRIES):
            candidates = {}
            failed = set()
            tried = commands.copy()
            for i in waiting:
                if proposal := next(proposals[i], None):
                    first.setdefault(i, proposal.command)
                    if self._is_valid(view, i, proposal.command):
                        candidates[i] = proposal
                        tried[i] = proposal.command
                    else:
                        failed.add(i)
            if view.contacts:
                failed |= {i for i in candidates if self._is_hopeless(view, i, tried[i])}
            unproved, budget = self._unproved(view, lost, tried, candidates.keys() - failed, budget)
            failed |= unproved
            if view.moving:
                wary = [i for i in candidates if not candidates[i].fleeing]
                failed |= self._exposed(view, lost, tried, wary)
            for i in candidates:
                if i not in failed:
                    admitted[i], commands[i] = candidates[i], tried[i]
            if not failed:
                break
            waiting = sorted(failed)
            budget = min(budget - min(_ROUND_PER_ROBOT * len(commands), _ROUND), _LATER_PAIRS)
            if budget < 0:
                break

        exposed: set[int] = set()
        if view.moving:
            unsure = [i for i, each in enumerate(admitted) if each is None or each.fleeing]
            exposed = self._exposed(view, lost, commands, unsure)
        self._send(commands, lost)
        overruled = [i for i in first if first[i] != commands[i]]
        return Admitted(
            admitted, commands, overruled, exposed, view.contacts, bad_starts, restarted
        )

    def endangered(self, view: View, grown: Collection[Wall], lost: Sequence[int]) -> set[Pair]:
        """The pairs that may collide in the new shapes of `view`, even under the backup alone.

        Only pairs with a member in `grown` (larger bodies, or a smaller safe set) are tested. A
        retreat is no proof here, because a pair may already overlap. Before the first step, every
        pair needs the clearance of a start.
        """
        robots = list(range(len(self.motions)))
        solids = view.solids
        trial = self._trial(view, lost, [motion.backup for motion in self.motions], robots)
        trial = trial._replace(creep=trial.creep + self._obstacle_travel(view))
        a, b = solids.pairs_within(trial.placed, trial.reach)
        a, b = np.append(a, robots), np.append(b, np.full(len(robots), solids.room))
        has_grown = np.array([wall in grown for wall in view.walls])
        new = has_grown[a] | has_grown[b]
        budget = 4 * (_PAIRS + _PAIRS_PER_ROBOT * len(robots))
        failed = outlines_unproved(trial, a[new], b[new], budget, retreat=False)[0]
        pairs = {
            (a.item(k), view.walls[b[k]])
            for k in np.flatnonzero(new & (failed[a] | failed[b]))
            if outlines_unproved(trial, a[[k]], b[[k]], budget, retreat=False)[0].any()
        }
        for robot, wall in self._crossings.too_near(view):
            if not wall.rule and (
                has_grown[robot] or wall in grown or not self._crossings.has_begun
            ):
                pairs.add((robot, wall))
        return pairs | {(w.number, view.walls[i]) for i, w in pairs if w.kind is Kind.ROBOT}

    def restart(self, pairs: Collection[Pair]) -> None:
        """Have the next step test these pairs as it would at the start of a run."""
        self._crossings.restart(pairs)

    def note_safe_start(self) -> None:
        """Record that `endangered` has found no pair, which also settles a start."""
        self._crossings.note_start(range(len(self.motions)))

    def unseen_travel(self, robot: int, radius: float) -> float:
        """The most metres that a point within `radius` of the origin moves since last seen."""
        motion, sent = self._when_seen[robot]
        return motion.farthest(sent, radius)

    def brake(self) -> list[Command]:
        """Send every robot its backup, for a step in which nothing is measured or proposed."""
        commands = [motion.backup for motion in self.motions]
        self._send(commands, lost=range(len(commands)))
        return commands

    def retract(self) -> None:
        """Record that the commands which were last admitted were not sent after all."""
        self.motions = self.before
        for i, motion in enumerate(self.motions):
            if self._when_seen[i][0] is motion:
                self._when_seen[i] = motion, motion.backup

    def note_rest(self) -> None:
        """Record that the backup has brought all robots to rest, wherever that was."""
        self.motions = list(self._at_rest)

    def inherit(self, old: "Gate", numbers: Mapping[int, int]) -> None:
        """Take over from the gate of another team. `numbers` renumbers the robots that stay."""
        for before, now in numbers.items():
            self.motions[now], self._when_seen[now] = old.motions[before], old._when_seen[before]
        self._crossings.inherit(old._crossings, numbers)

    def _send(self, commands: list[Command], lost: Sequence[int]) -> None:
        motions = []
        for i, motion in enumerate(self.motions):
            if i not in lost:
                self._when_seen[i] = motion, commands[i]
            motions.append(motion.after(commands[i]))
        self.before = self.motions
        self.motions = motions

    def _is_valid(self, view: View, robot: int, command: Command) -> bool:
        motion = self.motions[robot]
        return motion.is_admissible(command) and not self._crossings.refuses(
            view, robot, motion, command
        )

    def _is_hopeless(self, view: View, robot: int, command: Command) -> bool:
        wall = plainly_hit(view, robot, self.motions[robot], command)
        return wall is not None and (robot, wall) not in self._crossings.pairs

    def _unproved(
        self,
        view: View,
        lost: Sequence[int],
        commands: list[Command],
        candidates: Iterable[int],
        budget: int,
    ) -> tuple[set[int], int]:
        """The `candidates` that fail the step check, and what is left of the budget of work.

        Obstacles are taken to stand still.
        """
        robots, by_wall = [], []
        for i in sorted(candidates):
            if commands[i] != self.motions[i].backup:
                robots.append(i)
                body = view.solids.bodies[i]
                reach = self.motions[i].farthest(commands[i], body.radius) + body.inflation
                if not view.rooms[i].clearance > reach + LEAST_CLEARANCE:
                    by_wall.append(i)
        if not robots or (len(view.poses) == 2 and not by_wall):
            return set(), budget

        trial = self._trial(view, lost, commands, robots)
        solids = view.solids
        a, b = solids.pairs_within(trial.placed, trial.reach)
        concerned = trial.judged[a] | trial.judged[b]
        a, b = a[concerned], b[concerned]
        team = b < solids.robots
        outlines = (
            np.append(a, np.array(by_wall, int)),
            np.append(b, np.full(len(by_wall), solids.room)),
        )
        failed, budget = outlines_unproved(
            trial, *self._crossings.uncrossed(view, *outlines), budget
        )
        for number, rule in enumerate(solids.rules if team.any() else (), 1):
            pairs = self._crossings.uncrossed(view, a[team], b[team], number)
            failed |= rules_unproved(trial, *pairs, rule)
        return set(failed.nonzero()[0].tolist()), budget

    def _exposed(
        self, view: View, lost: Sequence[int], commands: list[Command], robots: list[int]
    ) -> set[int]:
        """Which of `robots` a moving obstacle may hit before the next command would act."""
        if not robots:
            return set()
        travel = self._obstacle_travel(view)
        trial = self._trial(view, lost, commands, robots)
        trial = trial._replace(creep=trial.creep + travel)
        a, b = view.solids.pairs_within(trial.placed, trial.reach)
        concerned = trial.judged[a] & (travel[b] > 0)
        failed = outlines_unproved(trial, a[concerned], b[concerned], _PAIRS, retreat=False)[0]
        hit = {
            i for (i, wall), gap in view.contacts.items() if gap <= 0 and travel[view.solid(wall)]
        }
        return set(failed.nonzero()[0].tolist()) | (hit & set(robots))

    def _obstacle_travel(self, view: View) -> Array:
        """For each solid, the metres that it can move as an obstacle before a command acts."""
        speeds = [0.0] * (view.solids.room + 1) + [obstacle.speed for obstacle in view.obstacles]
        return np.array(speeds) * max(motion.horizon for motion in self.motions)

    def _trial(
        self, view: View, lost: Sequence[int], commands: list[Command], judged: list[int]
    ) -> Trial:
        unseen = np.zeros(len(commands))
        for i in lost:
            body = view.solids.bodies[i]
            unseen[i] = self.unseen_travel(i, body.span) + body.inflation
        bound = self._kinds.bound(self.motions, commands, unseen)
        mask = np.zeros(len(view.poses), bool)
        mask[judged] = True
        return Trial(view.solids, Placed.of(view.poses), bound, mask, view.solids.obstacle_error)
