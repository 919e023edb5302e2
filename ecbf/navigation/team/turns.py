"""Robots that are bound for the same place take turns at it.

Input: each robot's course. Output: courses whose ends are apart. Whoever must wait for a place
drives on to near it, and may be moved aside from there.
"""

from collections.abc import Sequence

import numpy as np

from ecbf.navigation.background import spend
from ecbf.navigation.covered import Course
from ecbf.navigation.single.planned_body import PlannedBody
from ecbf.navigation.waypoints import Waypoint
from shapes.arguments import Array


def taking_turns(
    members: Sequence[PlannedBody], starts: Array, courses: Sequence[Course], stay: Sequence[bool]
) -> list[Course]:
    """A place goes to a robot that is there already, or else to the nearest that will leave again.

    Two robots that are both to `stay` cannot take turns, and are left for the planner to refuse.
    """
    courses, ends = list(courses), np.array([course.leg[-1].position for course in courses])
    radii = np.array([member.among_others.radius + member.share for member in members])
    away = np.abs(ends - starts[:, :2] @ [1, 1j])
    there = [len(course.leg) == 1 and away[i] < radii[i] for i, course in enumerate(courses)]
    placed: list[int] = []

    def near(i: int, place: complex) -> list[int]:
        return np.compress(np.abs(ends[placed] - place) < radii[placed] + radii[i], placed).tolist()

    def overlap(i: int, j: int) -> bool:
        spend(0.2)
        one, other = (members[k].least_area(courses[k].leg[-1].pose) for k in (i, j))
        return bool(one.intersects(other))

    for i in sorted(
        range(len(ends)), key=lambda i: (courses[i].waits, not there[i], stay[i], away[i])
    ):
        leg, stand_ins, waits, _ = courses[i]
        queues = not waits and any(
            not (stay[i] and stay[j]) and overlap(i, j) for j in near(i, ends[i])
        )
        if waits or queues:
            kept = [Waypoint(starts[i]), *leg[: len(leg) - queues]]
            while kept[1:] and near(i, kept[-1].position):
                kept.pop()
            ends[i] = kept[-1].position
            through = [Waypoint(w.pose[:2]) if w.is_a_stop else w for w in kept[1:]]
            courses[i] = Course(
                (*through, Waypoint.anywhere(kept[-1].pose)), stand_ins, True, queues
            )
        placed.append(i)
    return courses
