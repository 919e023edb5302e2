"""Each robot's waypoints, and how far it has come among them.

Input: where the robots drive and rest. Output: each robot's present leg. The agenda knows nothing
of plans, but for the stand-ins that they choose for covered waypoints.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ecbf.model.body import Body
from ecbf.navigation.covered import Course
from ecbf.navigation.waypoints import TOLERANCE, Leg, Waypoint, passages
from shapes.arguments import Array


class Itinerary:
    """One robot's waypoints, of which the last is its goal."""

    def __init__(
        self, waypoints: Sequence[Waypoint], note: Callable[[Waypoint, bool], None]
    ) -> None:
        """`note` is told of each waypoint that the robot leaves, and whether it was missed."""
        self._note = note
        self.goal = waypoints[-1]
        self._later = list(_legs(waypoints))
        self.leg = self._later.pop(0)
        """The waypoints that are still to be driven through, and the next stop."""
        self.rested = 0.0
        self._stand_ins: dict[Waypoint, Waypoint | None] = {}

    @property
    def has_waypoints(self) -> bool:
        """Whether any are left before the goal."""
        return self.leg != (self.goal,)

    @property
    def is_over(self) -> bool:
        """Whether the robot rests at its goal."""
        return not self.has_waypoints and self.rested > 0

    def legs(self) -> list[Leg]:
        """The present leg, and the later ones."""
        return [self.leg, *self._later]

    def follow(self, course: Course, planned: Leg) -> None:
        """Adopt the stand-ins of a new plan for the waypoints `planned`."""
        for waypoint in planned:
            self._stand_ins.pop(waypoint, None)
        self._stand_ins |= course.stand_ins

    def is_at_the_stop(self, pose: Array, body: Body) -> bool:
        """Whether a robot at this pose has come to the end of its present leg."""
        stop = self.leg[-1]
        return len(self.leg) == 1 and (self._stand_ins.get(stop) or stop).holds(pose, body)

    def drive(self, poses: Array) -> bool:
        """Tick off the waypoints that are passed along K x 3 poses. Returns whether any are.

        One that is skipped is passed once the robot is nearer than it to the next that is not.
        """
        before = len(self.leg)
        while len(self.leg) > 1:
            waypoint = self.leg[0]
            target = next(filter(None, map(self._target, self.leg)))
            if self._target(waypoint) is None:
                apart = abs(waypoint.position - target.position)
                target = replace(target, tolerance=apart + target.tolerance)
            if not passages([target], poses):
                break
            self.leave(waypoint)
            self.leg = self.leg[1:]
        return len(self.leg) < before

    def leave(self, waypoint: Waypoint) -> None:
        """Note whether the robot was sent to a waypoint, or to somewhere outside its tolerance."""
        target = self._target(waypoint)
        near = max(waypoint.tolerance - TOLERANCE, 0.0)
        turned = target and waypoint.pose[2:].tolist() in ([], target.pose[2:].tolist())
        self._note(
            waypoint, not (target and turned and abs(target.position - waypoint.position) <= near)
        )

    def _target(self, waypoint: Waypoint) -> Waypoint | None:
        return self._stand_ins.get(waypoint, waypoint)

    def go_on(self) -> None:
        """Begin the next leg, if there is one."""
        if self._later:
            self.leg = self._later.pop(0)
            self.rested = 0.0


class Agenda:
    """The team's itineraries. At the stops in `together`, each robot waits for the others."""

    def __init__(self, paths: Sequence[Sequence[Waypoint]], together: Collection[Waypoint]) -> None:
        self.missed: dict[tuple[int, Waypoint], None] = {}
        self.itineraries = [self._itinerary(i, path) for i, path in enumerate(paths)]
        self._together = set(together)

    def replace(self, i: int, path: Sequence[Waypoint]) -> None:
        """Give robot i new waypoints."""
        self.itineraries[i] = self._itinerary(i, path)

    def _itinerary(self, i: int, path: Sequence[Waypoint]) -> Itinerary:
        return Itinerary(path, partial(self._note, i))

    def _note(self, i: int, waypoint: Waypoint, missed: bool) -> None:
        if missed:
            self.missed[i, waypoint] = None
        else:
            self.missed.pop((i, waypoint), None)

    @property
    def legs(self) -> list[Leg]:
        """Each robot's present leg."""
        return [each.leg for each in self.itineraries]

    @property
    def stay(self) -> list[bool]:
        """For each robot, whether its present stop is its goal or one where the team meets."""
        return [e.leg[-1] is e.goal or e.leg[-1] in self._together for e in self.itineraries]

    def stages(self, robots: Sequence[int]) -> list[Sequence[Leg]]:
        """The later legs of these robots, for as long as they all set off together."""
        stages = list(zip(*(self.itineraries[i].legs() for i in robots), strict=False))
        ends = [len(robots) == 1 or self._together >= {leg[-1] for leg in legs} for legs in stages]
        return list(stages[1 : [*ends, False].index(False) + 1])

    def rest(self, arrived: Collection[int], active: Sequence[int], seconds: float) -> None:
        """Let the robots that have `arrived` rest, and go on once their pauses are over.

        Only the robots in `active` are waited for.
        """
        stops = [each.leg[-1] for each in self.itineraries]
        meeting = [i for i, stop in enumerate(stops) if stop in self._together]
        longest = max((stops[i].pause for i in meeting), default=0.0)
        met = [i in arrived for i in meeting if i in active]
        for i, (each, stop) in enumerate(zip(self.itineraries, stops, strict=True)):
            if i in arrived:
                each.leave(stop)
            rests = bool(met) and all(met) if stop in self._together else i in arrived
            each.rested = each.rested + seconds if rests else 0.0
            if each.rested > (longest if stop in self._together else stop.pause):
                each.go_on()


def _legs(waypoints: Sequence[Waypoint]) -> Iterator[Leg]:
    first = 0
    for k, waypoint in enumerate(waypoints, 1):
        if waypoint.is_a_stop or k == len(waypoints):
            yield tuple(waypoints[first:k])
            first = k
