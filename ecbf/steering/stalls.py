"""Getting a stalled robot going again.

A program picks the safe command nearest to the wanted one, and that can be to stand still for
ever. These manoeuvres change only what is wanted: what is sent is filtered and admitted as always.
They are heuristics. Nothing proves that they find every way out.
"""

import math
import random
from collections.abc import Generator, Sequence

import numpy as np

from ecbf.model.robot import Command, Unicycle
from ecbf.steering.situation import Situation
from shapes.chords import unit

Manoeuvre = Generator[Command, None, None]
"""Yields the command to aim for, once per step, until it is done."""

# Shares of what is asked. Below the first a robot has stalled; below the second, so has a leg of a
# manoeuvre; above the third it moves freely.
_STALLED, _LEG_STALLED, _FREE = 0.25, 0.1, 0.6
_SMOOTHING = 0.25  # of the commands sent, per step, so that jitter cancels
_TURNING = 0.02  # the least share of a command that counts as a wish to turn
_PARKED = 0.05  # a robot that is asked for less than this share of full speed will not give way
_ROOMY = 1.5  # its own radii from all else, for a way round a parked robot to be open
_CRUISE, _SPIN = 0.75, 0.3  # shares of the fastest speed and the fastest spin

# In seconds: how long it waits for a robot, for a wall and for a leg; the longest drive along a
# wall; and how long it must have turned freely for that drive to have helped.
_FOR_ROBOT, _FOR_WALL, _FOR_LEG, _ALONG_WALL, _TURNED = 0.3, 0.7, 0.5, 8.0, 0.7

# It tries only while that helps, or a rendezvous would never come to rest. Among robots it tries
# for some seconds, and one more for each robot up to a most; for longer once one has got through.
_PATIENCE, _MOST_PATIENCE, _HEARTENED = 9.0, 20.0, 30.0
_WALL_ATTEMPTS = 25
_THROUGH = 5  # robot widths from where it was last held up, to have got through

# Ranges to draw from, so that robots do not repeat one dance. In radii, radians, radii and radians.
_BACK_OFF, _SWERVE, _DETOUR, _THREE_POINT = (0.4, 1.0), (0.8, 1.2), (1.5, 2.5), (0.8, 2.0)
_RUN_UP = (1.0, 3.0)  # seconds of backing up along a wall
_LEAST_SWERVE = 0.25  # radians, round a parked robot that it only grazes
# To the right at first, then to the left. After these it turns away from whatever blocks it.
_SIDES = (-1, -1, -1, -1, 1, 1, 1)


class Stalls:
    """Watches what one robot is asked and what it was sent, and steps in if it stands still."""

    def __init__(
        self, robot: Unicycle, unwedge: bool, give_way: bool, index: int, team: int
    ) -> None:
        self._robot, self._unwedge, self._gives_way = robot, unwedge, give_way
        self._random = random.Random(index)
        self._patience = min(_PATIENCE + team, _MOST_PATIENCE)
        self._cruise = _CRUISE * robot.max_speed
        self._manoeuvre: Manoeuvre | None = None
        self._asked = self._sent = 0j  # as dxi
        self._waited = self._jammed = 0.0
        self._held_at = complex(math.inf)
        self._attempts = 0
        self._situation: Situation
        self.wedged = False
        """Whether its last manoeuvre was to get out of a wedge, and not to give way."""
        self.got_through = False
        """Whether this step ended a jam in which it had to manoeuvre."""

    def take_heart(self) -> None:
        """Another robot has got through, so giving way does help."""
        self._jammed = min(self._jammed, self._patience - _HEARTENED)

    def rests(self, command: Command) -> bool:
        """Whether to stand rather than creep like this, now that giving way has not helped."""
        if not (self._gives_way and self._jammed >= self._patience):
            return False
        progress = (self._dxi(command) * self._asked.conjugate()).real
        return progress < _FREE * abs(self._asked) ** 2 and self._situation.has_neighbour()

    def detour(
        self, nominals: Sequence[Command], last: Command, situation: Situation
    ) -> Command | None:
        """What to aim for, if not its own of the team's `nominals`. It was last sent `last`."""
        robot, nominal = self._robot, nominals[situation.robot]
        before, self._asked, self._situation = self._asked, self._dxi(nominal), situation
        self._sent += (complex(last[0], robot.lookahead * last[1]) - self._sent) * _SMOOTHING
        place = situation.pose.position
        through = abs(place - self._held_at) > _THROUGH * 2 * robot.half_base
        self.got_through = through and self._attempts > 0
        new_orders = self._waited and abs(self._asked - before) > self._cruise / 2
        if through or new_orders:
            self._attempts, self._jammed = 0, min(self._jammed, 0.0)
        if (self._asked * before.conjugate()).real <= 0:  # told to stop, or to do something else
            self._manoeuvre, self._waited = None, 0.0

        if not self._manoeuvre:
            stalled = abs(self._sent) < _STALLED * abs(self._asked)
            self._waited = self._waited + robot.time_step if stalled else 0.0
            self._manoeuvre = self._start(nominals) if self._waited >= _FOR_ROBOT else None
        command = next(self._manoeuvre, None) if self._manoeuvre else None
        if command is None:
            self._manoeuvre = None
        if command or self._waited:
            self._held_at = place
        if command or (self._asked and situation.has_neighbour()):
            self._jammed += robot.time_step
        return command

    def _start(self, nominals: Sequence[Command]) -> Manoeuvre | None:
        asked, situation = self._asked, self._situation
        turn = asked.imag / self._robot.lookahead
        gives_way = self._gives_way and self._jammed < self._patience and situation.has_neighbour()
        wedged = self._unwedge and abs(asked.imag) > _TURNING * abs(asked)
        wedged &= self._waited > _FOR_WALL and self._attempts < _WALL_ATTEMPTS
        if not (gives_way or wedged) or not (blocker := situation.blocker((asked.real, turn))):
            return None

        wall, point = blocker
        by_robot = wall < situation.view.solids.room
        if not (gives_way if by_robot else wedged):
            return None
        self._attempts, self.wedged = self._attempts + 1, not by_robot
        if self.wedged:
            return self._shuffle(turn)
        way = math.copysign(1.0, point.real)
        other = situation.view.solids.other(wall)
        if self._robot.wheel_speed(nominals[other]) < _PARKED * self._robot.max_speed:
            side, angle = _way_round(situation, other, way)
            least = min(max(angle, _LEAST_SWERVE), _SWERVE[0])
            return self._give_way(way, side, (least, least * _SWERVE[1] / _SWERVE[0]))
        if self._attempts <= len(_SIDES):
            return self._give_way(way, _SIDES[self._attempts - 1])
        return self._give_way(way, -way * math.copysign(1.0, point.imag))

    def _give_way(
        self, way: float, side: float, swerve: tuple[float, float] = _SWERVE
    ) -> Manoeuvre:
        """Back off, turn, and drive on. Robots that all turn to one side go round each other."""
        yield from self._drive(-way, _BACK_OFF)
        yield from self._spin(side, swerve, -way * self._cruise / 3)
        yield from self._drive(way, _DETOUR)

    def _shuffle(self, turn: float) -> Manoeuvre:
        """Drive along the wall, with the blocked end trailing, until there is room to turn.

        If that leads nowhere, back up along the wall, which gains room, and try again.
        """
        blocker, free = self._situation.blocker((0.0, turn)), 0.0
        first = -math.copysign(1.0, blocker[1].real if blocker else -1.0)
        legs = (first, _ALONG_WALL), (-first, self._random.uniform(*_RUN_UP)), (first, _ALONG_WALL)
        for way, seconds in legs:
            for command in self._hold((way * self._cruise, turn), seconds):
                turns = self._sent.imag / (self._robot.lookahead * turn) > _FREE
                free += self._robot.time_step * turns
                if self._asked.imag * turn <= 0:
                    return
                if free > _TURNED:
                    # Driving on would lead back into the same corner: finish a three-point turn.
                    if self._asked.real * way < -abs(self._asked.imag):
                        yield from self._drive(way, _BACK_OFF)
                        yield from self._spin(-turn, _THREE_POINT)
                    return
                yield command

    def _drive(self, way: float, radii: tuple[float, float]) -> Manoeuvre:
        length = max(self._situation.body.radius, 2 * self._robot.half_base) * self._random.uniform(
            *radii
        )
        return self._hold((way * self._cruise, 0.0), length / self._cruise)

    def _spin(self, side: float, angles: tuple[float, float], speed: float = 0.0) -> Manoeuvre:
        rate = _SPIN * self._robot.max_turn_rate
        return self._hold((speed, math.copysign(rate, side)), self._random.uniform(*angles) / rate)

    def _hold(self, command: Command, seconds: float) -> Manoeuvre:
        """Aim for one command for so long, or until that has stalled too."""
        self._waited, step = 0.0, self._robot.time_step
        for _ in range(math.ceil(seconds / step)):
            stalled = abs(self._sent) < _LEG_STALLED * abs(self._dxi(command))
            self._waited = self._waited + step if stalled else 0.0
            if self._waited > _FOR_LEG:
                break
            yield command
        self._waited = 0.0

    def _dxi(self, command: Command) -> complex:
        v, omega = self._robot.limit(command)
        return complex(v, self._robot.lookahead * omega)


def _way_round(situation: Situation, other: int, way: float) -> tuple[float, float]:
    """On which side to pass a parked robot (1 is the left), and how far to turn that way for it.

    That is the side with room, or else the nearer one.
    """
    (position, turn), solids = situation.pose, situation.view.solids
    places = np.array([pose.position for pose in situation.view.poses[: solids.room]])
    radius, towards = situation.body.radius, places[other] - position
    nearer = -math.copysign(1.0, way * (towards / turn).imag)
    sides = np.array([nearer, -nearer])
    beside = places[other] + 1j * sides * unit(towards) * (solids.radius[other] + radius)
    apart = np.abs(beside[:, None] - places) - solids.radius[: solids.room]
    apart[:, [situation.robot, other]] = np.inf
    room = np.minimum(situation.room.shape.nearest_at(beside)[0], apart.min(axis=1))
    best = np.minimum(room, _ROOMY * radius).argmax()
    return sides.item(best), sides.item(best) * float(
        np.angle(way * (beside[best] - position) / turn)
    )
