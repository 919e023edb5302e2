"""Getting a stalled robot going again.

A program picks the safe command nearest to the wanted one, and that can be to stand still for
ever. These manoeuvres change only what is wanted: what is sent is filtered and checked as always.
They are heuristics. Nothing proves that they find every way out.
"""

import math
import random
from collections.abc import Generator

import numpy as np

from ecbf.dynamics import Command, Unicycle
from ecbf.walls import Gap, Scene

Manoeuvre = Generator[Command, None, None]
"""Yields the command to aim for, once per step, until it is done."""


class Stalls:
    """Watches what one robot is asked and what it is sent, and steps in if it stands still.

    `seed` varies the length of detours, so that robots do not repeat one dance for ever.
    """

    def __init__(self, robot: Unicycle, unwedge: bool, seed: int) -> None:
        self._robot, self._unwedge = robot, unwedge
        self._random = random.Random(seed)
        self._cruise = 0.75 * robot.max_speed
        self._manoeuvre: Manoeuvre | None = None
        self._asked = 0j  # the nominal dxi
        self._sent = 0j  # the dxi lately sent, averaged so that jitter cancels
        self._waited = 0.0
        self._attempts = 0  # to give way, since it last had no neighbour
        self._scene: Scene

    def wanted(self, nominal: Command, scene: Scene) -> Command:
        """The command to aim for: `nominal` itself, unless a manoeuvre is under way."""
        if not scene.neighbours and not self._manoeuvre:
            self._attempts = 0
        if not (self._unwedge or scene.neighbours or self._manoeuvre):
            return nominal
        before, self._asked, self._scene = self._asked, self._dxi(nominal), scene
        if (self._asked * before.conjugate()).real <= 0:  # told to stop, or to do something else
            self._manoeuvre, self._waited = None, 0.0
        self._manoeuvre = self._manoeuvre or self._start()
        command = next(self._manoeuvre, None) if self._manoeuvre else None
        if command is None:
            self._manoeuvre = None
        return command or nominal

    def note(self, sent: Command) -> None:
        """Take in the command that was sent."""
        self._sent += (self._dxi(sent) - self._sent) * 0.25

    def _start(self) -> Manoeuvre | None:
        asked, scene = self._asked, self._scene
        nearest = min(scene.neighbours, key=lambda gap: gap.least, default=None)
        by_robot = nearest is not None and nearest.least < 1.5 * nearest.body.roomy
        turning = self._unwedge and abs(asked.imag) > 0.02 * abs(asked)
        stalled = abs(self._sent) < (0.3 if by_robot else 0.2) * abs(asked)
        self._waited = self._waited + self._robot.time_step if stalled else 0.0
        if nearest is not None and by_robot and self._waited > 0.3:
            return self._give_way(nearest)
        if turning and self._waited > 0.7:
            return self._shuffle(asked.imag / self._robot.lookahead)
        return None

    def _give_way(self, gap: Gap) -> Manoeuvre:
        """Back off, turn right, and drive on. Robots that all do so go round each other.

        One that is held up again and again, perhaps between a robot and a wall, tries the left.
        """
        self._attempts += 1
        side = 1.0 if self._attempts % 7 in (5, 6, 0) else -1.0
        way = math.copysign(1.0, gap.points[gap.depth.argmin()].real)
        yield from self._back_off(-way, gap.body.radius)
        yield from self._spin(side, self._random.uniform(0.8, 1.2), -way * self._cruise / 3)
        seconds = gap.body.radius * self._random.uniform(1.5, 2.5) / self._cruise
        yield from self._hold((way * self._cruise, 0.0), seconds)

    def _shuffle(self, turn: float) -> Manoeuvre:
        """Drive along the wall, with the blocked end trailing, until there is room to turn."""
        room = self._scene.room.measured(self._scene.pose)
        assert room.inward is not None
        swing = self._robot.speed_along(room.points, -room.inward)[:, 1] * turn
        first = -math.copysign(1.0, room.points[np.argmax(swing / room.depth)].real)
        free = 0.0
        for way in (first, -first):
            for command in self._hold((way * self._cruise, turn), 8.0):
                turns = self._sent.imag / (self._robot.lookahead * turn) > 0.6
                free += self._robot.time_step * turns
                if self._asked.imag * turn <= 0 or self._scene.room.least > room.body.radius:
                    return
                if free > 0.7:
                    # Driving on would lead back into the same corner: finish a three-point turn.
                    if self._asked.real * way < -abs(self._asked.imag):
                        yield from self._back_off(way, room.body.radius)
                        yield from self._spin(-turn, self._random.uniform(0.8, 2.0))
                    return
                yield command

    def _back_off(self, way: float, radius: float) -> Manoeuvre:
        seconds = radius * self._random.uniform(0.4, 1.0) / self._cruise
        yield from self._hold((way * self._cruise, 0.0), seconds)

    def _spin(self, side: float, angle: float, speed: float = 0.0) -> Manoeuvre:
        rate = 0.3 * self._robot.max_turn_rate
        yield from self._hold((speed, math.copysign(rate, side)), angle / rate)

    def _hold(self, command: Command, seconds: float) -> Manoeuvre:
        """Aim for one command for so long, or until that has stalled too."""
        self._waited, step = 0.0, self._robot.time_step
        for _ in range(math.ceil(seconds / step)):
            stalled = abs(self._sent) < 0.1 * abs(self._dxi(command))
            self._waited = self._waited + step if stalled else 0.0
            if self._waited > 0.5:
                break
            yield command
        self._waited = 0.0

    def _dxi(self, command: Command) -> complex:
        v, omega = self._robot.limit(command)
        return complex(v, self._robot.lookahead * omega)
