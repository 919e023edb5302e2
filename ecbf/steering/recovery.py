"""Steering a body that is within its margin, or outside, without making it worse."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

import numpy as np

from ecbf.model.body import SLACK
from ecbf.model.gaps import Gaps
from ecbf.model.robot import STOP, Command, Unicycle, arc
from ecbf.rows import Rows, stack
from ecbf.solvers import planar
from ecbf.solvers.program import Program
from ecbf.steering.impasse import Impasse
from ecbf.steering.situation import Situation
from shapes.arguments import Array

DIP = 2e-5
"""How far below its best so far the clearance may go. Turning away from a wall needs a little."""

_PACE = 0.6  # the share of full speed at which it drives out
_SHARES = np.array([1, 1 / 2, 1 / 4, 1 / 16, 1 / 64])  # of a command, tried in turn
_WORST = 5 * DIP  # points within this of the least clearance decide the way out
_CLIMB = 1 / 4  # the share of the leading end's height above the floor that all points get
_SIDE_ON, _SQUEEZED = 0.3, 0.02  # cosines from the heading to the way out, below which...
_OPPOSED = 0.5  # the mean of the directions out is shorter than this between two walls
_PLAINLY = 0.2  # the share of a step's travel that the worst points gain, to need no exact look
_LOOKED_AT = 24  # points, in that exact look
_BACK_WITHIN = 0.5  # seconds in which a command must be on course to end an overlap


class Recovery:
    """Proposes for one robot while it is in contact. Remembers its best clearances so far."""

    def __init__(self) -> None:
        self._floors: dict[int, float] = {}
        self._was_clear = False
        self._way, self._impasse = 0.0, Impasse()

    def leave(self) -> None:
        """The robot is clear at this step."""
        if self._floors or not self._was_clear:
            self._floors, self._was_clear, self._way = {}, True, 0.0
            self._impasse = Impasse()

    def commands(
        self,
        situation: Situation,
        contacts: Mapping[int, float],
        gaps: Gaps,
        wanted: Command,
        others: list[Rows],
        last: Command,
        exact: bool,
    ) -> Iterator[Command]:
        """Commands that make no contact worse, best first.

        `contacts` has each touched wall's clearance and `gaps` its gaps; `others` are the rows for
        all else. `last` is the command last sent. Unless it may take an `exact` look, it proposes
        only plain gains.
        """
        body, robot = situation.body, situation.body.robot
        if not gaps.juts.all():
            gaps = Gaps.join([_telling(gaps.take(gaps.wall == wall)) for wall in contacts])
        self._way = float(np.sign(last[0])) if self._floors else 0.0
        weights = np.exp((gaps.depth.min() - gaps.depth) / _WORST)
        away = complex((weights * gaps.inward).sum() / weights.sum())
        newly_granted = self._impasse.watch(situation, contacts, last, abs(away) < _OPPOSED)
        self._settle_floors(situation, contacts, newly_granted)
        if apart := self._impasse.way_out(situation):
            gaps = gaps.take(_by_wall(contacts, gaps) > 0)

        # Two robots share the room above their floor. The rows aim a little above it.
        least, floors = _by_wall(contacts, gaps), _by_wall(self._floors, gaps)
        floors = np.where(gaps.wall < situation.view.solids.room, (floors + least) / 2, floors)
        above = gaps.depth - floors - (DIP + body.blur / 4) / 4
        closing = robot.speed_along(gaps.point, -gaps.inward)
        gain = 0.5 / body.uncertainty.horizon(robot)

        if apart:
            first, targets = [], _driving(robot, apart, math.copysign(1.0, apart.real))
        else:
            holding = Rows(closing, body.rate * (gaps.depth - least + DIP))
            targets, told = self._targets(robot, away, wanted, holding), robot.limit(wanted)
            first = [told] if _leads_out(robot, told, closing, gaps.depth, least) else []
        rows = stack([Rows(closing, gain * np.maximum(above, 0.0)), *others])
        programs = [Program(target, rows, robot.max_speed) for target in targets]
        if (self._was_clear or self._impasse.granted) and self._way:
            # Held at its floor, the tail would pay for an ever sharper turn, and be late out.
            ahead = above[gaps.point.real * self._way > 0].min(initial=np.inf)
            climb = min(max(_CLIMB * ahead, _WORST), body.standoff)
            climbing = stack([Rows(closing, gain * (above - climb)), *others])
            programs.insert(0, Program(targets[0], climbing, robot.max_speed))
        solved = (planar.solve_all([program])[0] for program in programs)
        answers = (situation.as_command(a) for a in solved if isinstance(a, np.ndarray))
        if not apart and 0 < least.min() < SLACK and abs(away.real) > _SQUEEZED:
            # So near, the gate may pass nothing but a retreat, and a turn swings some side out.
            straight = math.copysign(_PACE * robot.max_speed, away.real), 0.0
            first = [*first, *islice(answers, 1), straight]
        return _paced(situation, gaps, floors, chain(first, answers), exact)

    def _settle_floors(
        self, situation: Situation, contacts: Mapping[int, float], anew: bool
    ) -> None:
        """A body that is found in the margin is held to its best clearance so far.

        One that drifted in while it was being filtered may spend half of the clearance that it
        came with, which gets it out of a tight spot far sooner. So may one that is at an impasse;
        at a wall that it has been over, it may go half a sample's spacing deeper.
        """
        solids, impasse, floors = situation.view.solids, self._impasse, {}
        for wall, clearance in contacts.items():
            blur = solids.blur[situation.robot] + solids.blur[solids.other(wall)]
            floor = self._floors.get(wall, math.inf)
            known = floor <= clearance  # else it is new, or a fault has undercut it
            if (self._was_clear or impasse.granted) and clearance > blur + _WORST:
                floors[wall] = floor if known and not anew else (clearance + blur) / 2
            elif impasse.granted and wall in impasse.overlapped and clearance < _WORST:
                floors[wall] = floor if known and not anew else clearance - situation.body.cover
            else:
                floors[wall] = max(clearance - DIP - blur / 4, floor if known else -math.inf)
        self._floors = floors

    def _targets(
        self, robot: Unicycle, away: complex, wanted: Command, holding: Rows
    ) -> list[Array]:
        """Drive on the way that it has been going, and turn that end towards the open side."""
        speed = _PACE * robot.max_speed
        if abs(away.real) < _SQUEEZED and abs(away) < _OPPOSED and min(self._floors.values()) > 0:
            return [robot.to_single_integrator(wanted)]  # from both sides, so neither way is out
        if not (way := self._way):
            way = math.copysign(
                1.0, wanted[0] if wanted[0] and abs(away.real) < _SIDE_ON else away.real
            )
            # A way that cannot even hold the present clearance leads into a pinch.
            (held,) = planar.solve_all([Program(np.array([way * speed, 0.0]), holding, speed)])
            way *= 1 if isinstance(held, np.ndarray) and abs(held[0]) > speed / 2 else -1
        return _driving(robot, away, way)


def _driving(robot: Unicycle, away: complex, way: float) -> list[Array]:
    """The dxi for driving this way, and for the other, with the leading end turning `away`."""
    return [sign * _PACE * robot.max_speed * np.array([1, away.imag / 2]) for sign in (way, -way)]


def _leads_out(robot: Unicycle, told: Command, closing: Array, depth: Array, least: Array) -> bool:
    """Whether a command plainly gains clearance; from deep outside, as fast as a recovery would."""
    rises = -closing @ robot.to_single_integrator(told) * robot.time_step
    soon, later = ((depth - least + rises * steps).min() for steps in (1, 8))
    homing = min(-least.min() / _BACK_WITHIN, _PACE * robot.max_speed)
    return bool(max(DIP, max(_PLAINLY * abs(told[0]), homing) * robot.time_step) < soon < later)


def _by_wall(values: Mapping[int, float], gaps: Gaps) -> Array:
    """For each gap, the value of its wall."""
    walls = sorted(values)
    return np.array([values[wall] for wall in walls])[np.searchsorted(walls, gaps.wall)]


def _telling(gaps: Gaps) -> Gaps:
    """Of the gaps to one wall, those that show the way out.

    Where outlines cross, corners tell best: rows for points on a flat side would hinder a slide.
    But a thin wall can run through the body with no corner of either far into the other, and a
    corner that is more than half way through it points to the wrong side.
    """
    if gaps.juts.all():
        return gaps
    flat = np.where(gaps.juts, np.inf, gaps.depth).argmin()
    beside = np.abs(gaps.point - gaps.point[flat]) < -3 * gaps.depth[flat]
    opposed = (gaps.inward * gaps.inward[flat].conj()).real < -_SIDE_ON
    corners = gaps.juts & ~(beside & opposed & (gaps.depth < 0))
    return gaps.take(corners | (gaps.depth < gaps.depth[corners].min(initial=np.inf) - _WORST))


def _paced(
    situation: Situation, gaps: Gaps, floors: Array, commands: Iterable[Command], exact: bool
) -> Iterator[Command]:
    """The commands and slower versions of them, with a crawl as the last resort."""
    body, robot, crawls = situation.body, situation.body.robot, []
    for v, omega in commands:
        shares = _SHARES[::2] if body.blur else _shares(situation, gaps, floors, (v, omega), exact)
        for command in ((v * share, omega * share) for share in shares.tolist()):
            if robot.wheel_speed(command) >= _PACE * robot.max_speed / 8:
                yield command
            elif command != STOP:
                crawls.append(command)
    yield from sorted(crawls, key=robot.wheel_speed, reverse=True)


def _shares(
    situation: Situation, gaps: Gaps, floors: Array, command: Command, exact: bool
) -> Array:
    """The shares of a command that keep the floors, at the middle and the end of the step.

    The rows are of first order, but a straight step along a curved wall loses a little. Steps so
    long that this would use up the leading end's room, before its turn can pay, are left out too.
    """
    body, robot, view = situation.body, situation.body.robot, situation.view
    step = robot.time_step
    rises = robot.speed_along(gaps.point, gaps.inward) @ robot.to_single_integrator(command) * step
    travel = (abs(command[0]) + abs(command[1]) * body.radius) * step
    heights = np.where(
        gaps.wall < 0, np.inf, gaps.depth + rises - floors
    )  # the rules' discs are round
    if heights.min(initial=np.inf) >= _PLAINLY * travel:
        return _SHARES[::2]
    if not exact:
        return _SHARES[:0]

    times = np.outer([0.5, 1, 1], _SHARES * step).reshape(-1, 1)
    shift, turn = arc(command, times)
    shift[-len(_SHARES) :] = command[0] * times[-len(_SHARES) :]  # the Euler step, after the arc
    chosen, keeps = np.argsort(heights)[:_LOOKED_AT], np.ones(len(_SHARES), bool)
    for wall in set(gaps.wall[chosen].tolist()) & set(range(len(view.poses))):
        its = chosen[gaps.wall[chosen] == wall]
        moved = view.poses[wall].to_body(situation.pose.to_world(gaps.point[its] * turn + shift))
        depth = view.solids.side[wall] * view.solids.shapes[wall].nearest_at(moved)[0]
        feet = gaps.point[its] - gaps.depth[its] * gaps.inward[its]
        depth = np.minimum(depth, -body.shape.nearest_at((feet - shift) * turn.conj())[0])
        after = depth.min(axis=1).reshape(3, -1).min(axis=0)
        loss = (gaps.depth[its] + np.outer(_SHARES, rises[its])).min(axis=1) - after
        leading = (gaps.wall == wall) & (gaps.point.real * command[0] > 0)
        room = gaps.depth[leading].min(initial=body.radius) - floors[its[0]]
        driven = abs(command[0]) * step * _SHARES
        wastes = (loss * body.radius > driven * max(room / 5, _WORST)) & (driven > robot.stride / 6)
        keeps &= (after >= floors[its[0]]) & ~(wastes & (after < gaps.depth[its].min()))
    return _SHARES[keeps][:2]
