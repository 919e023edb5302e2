"""Steering a body that is within its margin, or outside, without making it worse."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ecbf.body import Body
from ecbf.contact import DIP, Contact
from ecbf.dynamics import STOP, Command, Pose, Unicycle
from ecbf.program import Program, Rows, stack
from ecbf.solvers import planar
from ecbf.uncertainty import Motion
from ecbf.walls import Scene

_SLOWER = [(a, a * b) for b in (1, 1 / 2) for a in (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)]  # v, omega


class Recovery:
    """Chooses commands for one robot while it is touching. Remembers the best clearance so far."""

    def __init__(self, robot: Unicycle) -> None:
        self._robot = robot
        self._last: Pose | None = None
        self._floors: dict[str, float] = {}
        self._crossed: set[str] = set()  # the walls that the body may be on the wrong side of
        self._drifted = False
        self._way = 0.0

    def note_clear(self, pose: Pose) -> None:
        """The robot has left the margin, or never was in it."""
        self._last, self._floors, self._crossed = pose, {}, set()
        self._drifted, self._way = True, 0.0

    def watch(self, scene: Scene) -> list[Contact]:
        """Measure the contacts, and settle which of them need a proof."""
        contacts = [Contact(gap, scene.pose) for gap in scene.touching]
        self._remember(contacts, scene.pose)
        return contacts

    def command(
        self,
        scene: Scene,
        nominal: Command,
        others: list[Rows],
        bound: Callable[[Command, Body], Motion],
        passes: Callable[[Command], bool],
    ) -> Command:
        """The first command that `passes` for the other walls and makes no contact worse."""
        contacts = self.watch(scene)
        proved = [contact for contact in contacts if contact.wall.name not in self._crossed]
        worst = min(contacts, key=lambda contact: contact.clearance)
        for command in self._candidates(worst, nominal, [c.rows(c.aim) for c in contacts] + others):
            if (
                passes(command)
                and all(contact.keeps_floor(command) for contact in contacts)
                and all(contact.stays_apart(bound(command, contact.body)) for contact in proved)
            ):
                self._way = float(np.sign(command[0]))
                return command
        return STOP

    def _remember(self, contacts: list[Contact], pose: Pose) -> None:
        """Settle which contacts need a proof, and the floor of each.

        Once inside, a body stays so, and every step needs its proof, unless a measurement shows
        that the assumptions were broken. A body found in the margin is held to its best clearance
        so far. One that drifted in while it was being filtered may spend half of the clearance
        that it came with, which gets it out of a tight spot far sooner.
        """
        body, last, self._last = contacts[0].body, self._last, pose
        if last is None or body.reach < (
            abs(pose.position - last.position) + abs(pose.turn - last.turn) * body.radius
        ):  # it was put here
            self._floors, self._drifted, self._way = {}, False, 0.0
            self._crossed = {contact.wall.name for contact in contacts}

        for contact in contacts:
            if contact.inside:
                self._crossed.discard(contact.wall.name)
            elif contact.clearance < -contact.unsure:
                self._crossed.add(contact.wall.name)
            floor = self._floors.get(contact.wall.name, math.inf)
            known = floor <= contact.clearance  # else it is new, or a fault has undercut it
            if self._drifted and contact.inside:
                contact.floor = floor if known else (contact.clearance + contact.unsure) / 2
                contact.dip = max(contact.floor - contact.unsure, DIP)
            elif known:
                contact.floor = max(contact.floor, floor)
        self._floors = {contact.wall.name: contact.floor for contact in contacts}

    def _candidates(self, worst: Contact, nominal: Command, rows: list[Rows]) -> Iterator[Command]:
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
