"""Steering a body that is within its margin, or outside, without making it worse.

The samples are too coarse to tell anything here, so this measures outline against outline: the
distance between two polygons is reached at a vertex of one of them.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ecbf.body import Body
from ecbf.dynamics import STOP, Command, Pose, Unicycle, arc
from ecbf.program import Program, Rows, stack
from ecbf.solvers import planar
from ecbf.uncertainty import Motion
from ecbf.walls import Gap, Scene
from shapes.arguments import Array

DIP = 2e-5
"""How far below its best so far the clearance may go. Turning away from a wall needs a little."""

TOUCHING = 5e-5
"""A body with less clearance than this counts as touching: it is not proved to stay inside."""

_MOST_LOOKS = 12  # poses measured along one motion
_SLOWER = [(a, a * b) for b in (1, 1 / 2) for a in (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)]  # v, omega


class _Contact:
    """The vertices of a body and of a wall that are near the other, in the body frame."""

    def __init__(self, gap: Gap, pose: Pose) -> None:
        self.body, self.wall, self._pose = gap.body, gap.wall, pose
        shape = self.body.shape
        own = np.concatenate([shape.outline.vertices, self.body.points])
        other = pose.to_body(self.wall.vertices())
        other = other[np.abs(other) < self.body.radius + self.body.reach]
        depth, inward = self.wall.nearest(pose.to_world(own))
        inside, away = shape.nearest_at(other)

        self._points, self._split = np.concatenate([own, other]), len(own)
        self._depth = np.concatenate([depth, -inside])
        self._inward = np.concatenate([inward * pose.turn.conjugate(), away])
        # A vertex of the wall that the body merely slides past would hold it up if it had a row.
        juts = self.wall.nearest(pose.to_world(other - inside * away))[0] > -inside - 5 * DIP
        self._has_row = np.concatenate([np.ones(len(own), bool), juts | (inside > 0)])
        self.clearance = float(self._depth.min())
        self.error = self.wall.doubt + self.wall.shape.tolerance + shape.tolerance
        self.dip = DIP + self.body.blur / 4
        self.floor = self.clearance - self.dip
        self.inside = self.clearance - self.body.blur - self.wall.doubt >= TOUCHING

    @property
    def aim(self) -> float:
        """A little above the floor, which leaves room for what the rows cannot see."""
        return self.floor + self.dip / 4

    def away(self) -> complex:
        """The mean direction of escape at the worst points. It is short if they disagree."""
        weights = np.exp((self.clearance - self._depth) / (5 * DIP))
        return complex((weights * self._inward).sum() / weights.sum())

    def rows(self, aim: float) -> Rows:
        """To first order, no point uses more than half of its height above `aim`."""
        near = self._has_row & (self._depth < self.clearance + self.body.reach)
        closing = self.body.robot.speed_along(self._points[near], -self._inward[near])
        return Rows(closing, self.body.rate * np.maximum(self._depth[near] - aim, 0.0))

    def clearance_at(self, position: Array, turn: Array) -> Array:
        """The clearance at each of these poses, which are relative to the present one."""
        moved = np.abs(position).max() + np.abs(turn - 1).max() * self.body.radius
        near = self._depth <= self.clearance + 2 * moved
        own = self._points[: self._split][near[: self._split]]
        other = self._points[self._split :][near[self._split :]]
        position, turn = position[:, None], turn[:, None]
        depth = self.wall.nearest(self._pose.to_world(own * turn + position))[0]
        inside = self.body.shape.nearest_at((other - position) * turn.conj())[0]
        return np.hstack([depth, -inside]).min(axis=1)

    def after(self, command: Command, share: float = 1.0) -> float:
        """The clearance after a share of one step: the worse of the arc and the Euler step."""
        time = np.array([share * self.body.robot.time_step])
        position, turn = arc(command, time)
        return float(
            self.clearance_at(np.append(position, command[0] * time), turn.repeat(2)).min()
        )

    def wastes(self, command: Command) -> bool:
        """Whether steps this long would use up the room to turn in, before the turn can pay.

        A straight step along a curved wall loses a little that the rows do not see.
        """
        robot = self.body.robot
        stride = abs(command[0]) * robot.time_step
        closing = robot.speed_along(self._points, -self._inward) @ robot.to_single_integrator(
            command
        )
        loss = (self._depth - closing * robot.time_step).min() - self.after(command)
        crawling = abs(command[0]) < robot.max_speed / 6
        return not crawling and bool(loss * self.body.radius > stride * max(self.dip / 5, 5 * DIP))

    def allows(self, command: Command, motion: Motion) -> bool:
        """Whether the step stays above the floor and, for a body that is inside, stays inside."""
        if self.after(command) < self.floor or self.after(command, 0.5) < self.floor:
            return False
        if not self.inside:
            return True
        radius = self.body.radius
        need = self.error + motion.stray(radius)
        if need >= self.clearance:
            return False
        span = motion.latest - motion.earliest
        path = span * (abs(motion.command[0]) + abs(motion.command[1]) * radius)
        looks = min(math.ceil(path / (self.clearance - need)) + 1, _MOST_LOOKS)
        times = motion.earliest + (np.arange(looks) + 0.5) * span / looks
        return bool(
            self.clearance_at(*arc(motion.command, times)).min() > need + path / (2 * looks)
        )


class Recovery:
    """Chooses commands for one robot while it is touching. Remembers the best clearance so far."""

    def __init__(self, robot: Unicycle) -> None:
        self._robot = robot
        self._floors: dict[str, float] = {}
        self._was_inside = False
        self._way = 0.0
        self._last_clear: Pose | None = None
        self._drifted = False

    def note_clear(self, pose: Pose) -> None:
        """The robot has left the margin, or never was in it."""
        self._floors, self._was_inside, self._way, self._last_clear = {}, True, 0.0, pose

    def command(
        self,
        scene: Scene,
        nominal: Command,
        others: list[Rows],
        bound: Callable[[Command, Body], Motion],
        passes: Callable[[Command], bool],
    ) -> Command:
        """The first command that `passes` for the other walls and makes no contact worse."""
        contacts = [_Contact(gap, scene.pose) for gap in scene.touching]
        self._set_floors(contacts, scene.pose)

        # An uncertain measurement that is consistent with having stayed inside is no reason to
        # take a step that cannot be proved safe.
        doubtful = [contact for contact in contacts if not contact.inside]
        if (
            self._was_inside
            and doubtful
            and all(
                (error := c.body.blur + c.wall.doubt) > 0 and -error < c.clearance for c in doubtful
            )
        ):
            return STOP
        self._was_inside = not doubtful

        worst = min(contacts, key=lambda contact: contact.clearance)
        for command in self._candidates(worst, nominal, [c.rows(c.aim) for c in contacts] + others):
            if passes(command) and all(c.allows(command, bound(command, c.body)) for c in contacts):
                self._way = float(np.sign(command[0]))
                return command
        return STOP

    def _set_floors(self, contacts: list[_Contact], pose: Pose) -> None:
        """A body found in the margin is held to its best clearance so far.

        One that drifted in while it was being filtered may spend up to half of the clearance
        that it came with, which gets it out of a tight spot far sooner.
        """
        if self._last_clear is not None:
            body, last = contacts[0].body, self._last_clear
            moved = abs(pose.position - last.position) + abs(pose.turn - last.turn) * body.radius
            self._drifted, self._last_clear = moved < body.reach, None
        for contact in contacts:
            floor = self._floors.get(contact.wall.name, math.inf)
            known = floor <= contact.clearance  # else it is new, or the robot was moved
            if self._drifted and contact.inside:
                unsure = contact.body.blur + contact.wall.doubt
                contact.floor = floor if known else (contact.clearance + unsure) / 2
                contact.dip = max(contact.floor - unsure, DIP)
            elif known:
                contact.floor = max(contact.floor, floor)
        self._floors = {contact.wall.name: contact.floor for contact in contacts}

    def _candidates(self, worst: _Contact, nominal: Command, rows: list[Rows]) -> Iterator[Command]:
        robot, away = self._robot, worst.away()
        nominal = robot.limit(nominal)
        if worst.clearance + DIP < worst.after(nominal) < worst.after(nominal, 8):
            yield from ((nominal[0] * share, nominal[1] * share) for share in (1, 1 / 4, 1 / 16))

        # Drive on the way that it has been going, and turn that end towards the open side.
        leads = nominal[0] if nominal[0] and abs(away.real) < 0.3 else away.real
        way, speed = self._way or math.copysign(1.0, leads), robot.max_speed * 0.6
        if not self._way:  # a way that cannot even hold the present clearance leads into a pinch
            holding = Program(
                np.array([way * speed, 0.0]), worst.rows(worst.clearance - DIP), speed
            )
            way *= 1 if abs(planar.solve(holding)[0]) > speed / 2 else -1
        targets = [sign * speed * np.array([1, away.imag / 2]) for sign in (way, -way)]
        squeezed = worst.inside and abs(away.real) < 0.02 and abs(away) < 0.5
        if squeezed:  # from both sides, so neither way is out
            targets = [robot.to_single_integrator(nominal)]

        programs = [Program(target, stack(rows), robot.max_speed) for target in targets]
        commands = [
            robot.limit(robot.from_single_integrator(answer))
            for answer in planar.solve_all(programs)
            if isinstance(answer, np.ndarray)
        ]
        slowed = [(v * a, omega * b) for v, omega in commands for a, b in _SLOWER]
        # A crawl is the last resort, after the other way has been tried.
        slowed.sort(key=lambda command: -min(robot.wheel_speed(command), speed / 8))
        yield from (command for command in slowed if not worst.wastes(command))
