"""How a candidate of the beam search gets back onto its route: by a spin or, for a car, a curve.

Input: the beam at one tick. Output: a whole trajectory to the route's end, which is clear of the
walls, and which the search must still check against what moves.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecbf.navigation.background import spend
from ecbf.navigation.cars.curves import Curve, curves, poses_along
from ecbf.navigation.cars.search import LOCKS
from ecbf.navigation.single.footprint import places
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.timed.primitives import Primitives, States
from ecbf.navigation.timed.speed_profile import SpeedProfile
from ecbf.navigation.timed.trajectory import CRUISE, Trajectory, timed_route
from ecbf.navigation.waypoints import Waypoint, passages
from shapes.arguments import Array

# Lengths and costs marked L are in units of `Primitives.length`, which is about the body's radius.
GEAR = 1.0
"""L: the cost of a car's change of gear."""
_JOINS = 0.15  # L: how near a state must rest to the route to join it; tracking closes the gap
_BEND = 3.0  # L: the length at a trajectory's end that is deformed to meet the goal exactly
_DETOUR = 2.0  # L: how much worse than the best state a state may be, and still join the route
_AHEAD = np.array([0.5, 2, 4])  # turning radii along the route at which a car tries to join it


class Candidates(NamedTuple):
    """The beam at one tick."""

    ends: States
    cost: Array
    rank: Array
    passed: Array
    """How many of the route's waypoints each has passed."""
    traced: Callable[[int], Trajectory]
    """The trajectory that leads to a candidate, and then brakes."""


class Rejoining(NamedTuple):
    """The ways onto one robot's route."""

    member: PlannedBody
    primitives: Primitives
    route: SpeedProfile
    waypoints: Sequence[Waypoint]
    marks: Array
    """The route's indices at its start, at each waypoint and at its end."""
    free_heading: bool
    """Whether the robot may have any heading at the route's end."""
    wall_gap: Callable[[States, float], Array]

    def __call__(self, beam: Candidates) -> Trajectory | None:
        """The best way on from the beam, or None if there is none yet."""
        return (self._by_a_curve if self.member.body.robot.turning_radius else self._by_a_spin)(
            beam
        )

    def _by_a_spin(self, beam: Candidates) -> Trajectory | None:
        """A candidate that can stop on the route does so, turns to its heading, and drives on.

        One that is slow to brake joins only at the route's end.
        """
        route, primitives, robot = self.route, self.primitives, self.member.body.robot
        rests = primitives.at_rest(beam.ends)
        length = primitives.length
        spacing = max(round(CRUISE * primitives.shortest_tick / 3 / route.tick), 1)
        joints = np.append(np.arange(0, route.last, spacing), route.last)
        good = np.flatnonzero(beam.rank < beam.rank.min() + _DETOUR)
        near = np.abs(rests.place[good, None] - route.places[joints]) < _JOINS * length
        first, last = (self.marks[beam.passed[good, None] + k] for k in (0, 1))
        near &= (joints > first - spacing) & (joints <= last)
        near[primitives.ramp_time(beam.ends.velocity[good]) > 2 * primitives.tick, :-1] = False
        state, joint = np.nonzero(near)
        if not len(state):
            return None
        state, at = good[state], joints[joint]
        heading_error = np.angle(np.exp(1j * route.poses[at, 2]) / rests.heading[state])
        heading_error *= (at < route.last) | (not self.free_heading)
        spin = (
            primitives.spin_time(heading_error, robot.max_turn_rate) + primitives.shortest_tick / 3
        )
        left = (spin + (route.last - at) * route.tick / CRUISE) * robot.max_speed / length
        best = (beam.cost[state] + left).argmin()

        turning = rests.take([state[best]] * 8)
        turned = turning.heading * np.exp(1j * heading_error[best] * np.linspace(0, 1, 8))
        if self.wall_gap(turning._replace(heading=turned), 0.0).min() <= 0:
            return None
        lead_in = beam.traced(state[best])
        if at[best] == route.last:  # nothing follows on which tracking could close the gap
            lead_in = lead_in.bent_to(route.places.item(-1), _BEND * length)
        start = at[best] * route.tick, 0.0
        onwards = timed_route(route, start, lead_in.times[-1] + spin[best], primitives.tick / 3)
        if at[best] == route.last and self.free_heading:
            onwards.poses[:, 2] = lead_in.poses[-1, 2]
        return lead_in.then(onwards)

    def _by_a_curve(self, beam: Candidates) -> Trajectory | None:
        """The best candidate brakes, and joins the route farther on by a shortest curve."""
        route = self.route
        body = self.member.body
        best = int(beam.rank.argmin())
        lead_in = beam.traced(best)
        start, passed = lead_in.poses[-1], beam.passed[best]
        first, last = self.marks[passed : passed + 2]
        radius = LOCKS[0] * (body.robot.turning_radius or 0.0)
        metres = body.robot.max_speed * route.tick
        nearest = first + np.abs(route.places[first : last + 1] - places(start)).argmin()
        options = []
        onwards = nearest + (_AHEAD * radius / metres).astype(int)
        for at in np.unique(np.minimum([*onwards, min(last, onwards[-1])], route.last)):
            spend(0.6)
            goal = route.poses[at, : 2 if at == route.last and self.free_heading else 3]
            found = curves(start, goal, radius, bool(body.robot.top_reverse))
            curve = min(found, key=self._length_of, default=[])
            poses = poses_along(start, curve, body.radius / 4, 0.1)
            between = self.waypoints[passed : int(self.marks[1:-1].searchsorted(at))]
            if found and len(passages(between, poses)) == len(between):
                options.append((self._length_of(curve) - (at - nearest) * metres, at, poses))
        if not options:
            return None
        detour, at, poses = min(options, key=lambda option: option[0])
        if nearest < route.last and detour > _DETOUR * self.primitives.length:
            return None
        states = States(places(poses), np.exp(1j * poses[:, 2]), np.zeros(len(poses)))
        if self.wall_gap(states, self.member.hard).min() < self.member.hard / 2:
            return None
        poses = np.vstack([poses, route.poses[at + 1 :]])
        poses[:, 2] = np.unwrap(poses[:, 2])
        step = self.primitives.tick / 3
        return lead_in.then(timed_route(SpeedProfile(body, poses), (0, 0), lead_in.times[-1], step))

    def _length_of(self, curve: Curve) -> float:
        changes = sum(a.length * b.length < 0 for a, b in pairwise(curve))
        return sum(abs(piece.length) for piece in curve) + GEAR * self.primitives.length * changes
