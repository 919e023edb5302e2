"""The pairs for which an assumption of the guarantee has failed, and what is still refused then."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ecbf.gate.motion import MotionModel
from ecbf.gate.sinking import goes_deeper
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Command
from ecbf.model.surroundings import View
from ecbf.model.walls import Contacts, Kind, Pair, Wall
from shapes.arguments import Array

LEAST_START = 5e-5
"""Metres of clearance that the guarantee needs at the start, beyond the pose-error inflation."""

# How much deeper than it was found a steered body may go on its way out, as a share of its radius.
_STEERING_ROOM = 0.25


class Crossings:
    """The crossed pairs of one run, which the step check skips so that their robots can get out.

    A pair is crossed if it overlaps by more than pose error explains, or had too little clearance
    at a start. It stays so until it is outside its safety margins.

    Args:
        steered: Whether manoeuvres steer a robot out. They get some room to turn in. Otherwise no
            command may go deeper.
    """

    def __init__(self, steered: bool = False) -> None:
        self.pairs: dict[Pair, float] = {}
        """Each crossed pair, with its measured gap when it was marked."""
        self._steered = steered
        self._started: set[int] = set()
        self._restarted: set[Pair] = set()
        self._obstacles: dict[Wall, Obstacle] = {}

    def update(self, view: View) -> tuple[Contacts, list[int]]:
        """Take in a step's measurement. Returns its bad starts, and its restarted robots."""
        bad_starts = {}
        restarted = []
        if view.contacts or self.pairs:
            self.pairs = self._crossed(view)
            self._obstacles = _obstacles_by_wall(view)
        if len(self._started) < view.solids.robots:
            for pair, gap in view.contacts.items():
                if self._is_starting(pair) and (gap < 0 or pair in self.pairs):
                    bad_starts[pair] = gap
            self.note_start(range(view.solids.robots))
        if self._restarted:
            restarted = sorted({robot for robot, _ in self._restarted})
            self._restarted = set()
        return bad_starts, restarted

    @property
    def has_begun(self) -> bool:
        """Whether a start has been judged."""
        return bool(self._started)

    def note_start(self, robots: Iterable[int]) -> None:
        """Record that the start of these robots has been judged."""
        self._started.update(robots)

    def restart(self, pairs: Collection[Pair]) -> None:
        """Have the next update test these pairs as it would at the start of a run."""
        self._restarted.update(pairs)

    def inherit(self, old: "Crossings", numbers: Mapping[int, int]) -> None:
        """Take over what `old` knows of the robots that stay, which `numbers` renumbers."""
        self.note_start(numbers[robot] for robot in old._started if robot in numbers)
        self._obstacles = old._obstacles
        for (robot, wall), gap in old.pairs.items():
            if robot in numbers and wall.kind is not Kind.ROBOT:
                self.pairs[numbers[robot], wall] = gap
            elif robot in numbers and wall.number in numbers:
                self.pairs[numbers[robot], wall._replace(number=numbers[wall.number])] = gap

    def too_near(self, view: View) -> set[Pair]:
        """The pairs that overlap, or that an update with this view would leave marked."""
        return {pair for pair, gap in view.contacts.items() if gap <= 0} | {*self._crossed(view)}

    def uncrossed(self, view: View, a: Array, b: Array, rule: int = 0) -> tuple[Array, Array]:
        """The pairs of solids (a, b) whose outlines, or whose collision `rule`, are not crossed."""
        if not self.pairs:
            return a, b
        pairs = zip(a.tolist(), b.tolist(), strict=True)
        keep = np.array([(i, view.wall(j, rule)) not in self.pairs for i, j in pairs], bool)
        return a[keep], b[keep]

    def refuses(self, view: View, robot: int, motion: MotionModel, command: Command) -> bool:
        """Whether `command` plainly takes a robot deeper into a wall that it has crossed.

        A pair that has sunk all the same, by more than noise explains, may only move apart.
        """
        solids = view.solids
        for (i, wall), marked in self.pairs.items():
            if i == robot and command != motion.backup:
                noise = 2 * (solids.inflation[i] + solids.inflation[view.solid(wall)])
                room = _STEERING_ROOM * solids.reach[i] * self._steered
                sunk = view.contacts[i, wall] < marked - noise - room - LEAST_START
                watched = sunk or not self._steered
                if watched and goes_deeper(view, (i, wall), motion, command, must_leave=sunk):
                    return True
        return False

    def _is_starting(self, pair: Pair) -> bool:
        robot, wall = pair
        other = wall.number if wall.kind is Kind.ROBOT else robot
        return robot not in self._started or other not in self._started

    def _crossed(self, view: View) -> dict[Pair, float]:
        # An obstacle that has been put somewhere else must not keep its mark.
        obstacles = _obstacles_by_wall(view).items() if self.pairs else ()
        replaced = {wall for wall, new in obstacles if not new.may_be(self._obstacles.get(wall))}
        solids = view.solids
        crossed = {}
        for pair, gap in view.contacts.items():
            robot, wall = pair
            other = view.solid(wall)
            errors = solids.inflation if wall.rule else solids.outline_error
            error = errors[robot] + errors[other]
            at_most = gap + (solids.tolerance[robot] + solids.tolerance[other])
            starts = not wall.rule and (self._is_starting(pair) or pair in self._restarted)
            if pair in self.pairs and wall not in replaced and pair not in self._restarted:
                crossed[pair] = self.pairs[pair]
            elif at_most < (error + LEAST_START - 1e-9 if starts else -error):
                crossed[pair] = gap
        return crossed


def _obstacles_by_wall(view: View) -> dict[Wall, Obstacle]:
    return dict(zip(view.walls[view.solids.room + 1 :], view.obstacles, strict=True))
