"""Random collision-free starts and goals for whole bodies, by rejection sampling.

Input: the safe set and the extents. Output: one pose for each robot.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from ecbf.errors import ArgumentError
from ecbf.model.arguments import number, whole
from ecbf.model.robot import ROBOTARIUM
from ecbf.model.team import Robots, checked, each_of, rules_of
from ecbf.record.clearance import placed, radius
from ecbf.robotarium.floor import ARENA
from shapes import Shape
from shapes.arguments import Array

START_DISTANCE = 0.05  # metres by which the testbed may miss a robot's start position
START_ANGLE = 0.2  # radians by which the testbed may miss a robot's start heading

_DRAWS = 400  # poses sampled for each robot; more succeed in tighter spaces, but take longer
_ROUNDS = 20  # times that the whole team is placed from scratch, before giving up


def random_poses(
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    robots: int | None = None,
    seed: int | None = None,
    spare: float | None = None,
    robot: Robots = ROBOTARIUM,
) -> Array:
    """Random poses (3 x N) at which the bodies are inside the safe set and clear of each other.

    The Robotarium's robots also keep its collision rules, and lie in its arena if the safe set
    overlaps that. Call this twice, for starts and for goals.

    Args:
        safe_set: Any shape, in the world frame.
        extent: The body of every robot, or a list with one for each.
        robots: The number of robots. Not needed with a list of extents.
        seed: The random seed. The default is drawn from `numpy.random`, which `ecbf run --seed`
            and sweeps seed.
        spare: The clearance around each body, in metres. The default is enough for `ecbf
            bundle` to accept the poses as a start.
        robot: The robots' model, which says whether they are the Robotarium's.
    """
    listed = list(extent) if isinstance(extent, Sequence) else [extent]
    count = whole("robots", len(listed) if robots is None else robots, 1, 1000)
    if not all(isinstance(shape, Shape) for shape in (safe_set, *listed)) or len(listed) not in (
        1,
        count,
    ):
        raise ArgumentError(f"random_poses needs a safe set, and one extent or a list of {count}")
    random = np.random.default_rng(
        np.random.randint(2**31) if seed is None else whole("seed", seed, 0)
    )
    rules = rules_of(each_of(checked(robot)))
    rule = shapely.union_all(
        [shapely.Point(ahead, 0).buffer(apart / 1.99) for ahead, apart in rules]
    )
    arena = safe_set.geometry & shapely.box(*ARENA)
    room = arena if rules and arena.area else safe_set.geometry
    shapely.prepare(room)

    grown = []
    for shape in listed:
        body = shape.geometry | rule if count > 1 else shape.geometry
        needed = (
            START_DISTANCE + START_ANGLE * radius(body) if spare is None else number("spare", spare)
        )
        grown.append(body.simplify(2e-4).buffer(needed * 1.02 + 1e-3, quad_segs=4))
    low, high = np.reshape(room.bounds, (2, 2))
    for _ in range(_ROUNDS):
        poses: list[Array] = []
        taken = shapely.Polygon()
        for body in grown * (count // len(grown)):
            draws = random.uniform([*low, -np.pi], [*high, np.pi], (_DRAWS, 3))
            bodies = placed(body, draws)
            shapely.prepare(taken)
            fits = np.flatnonzero(shapely.covers(room, bodies) & ~shapely.intersects(taken, bodies))
            if not len(fits):
                break
            poses = [*poses, draws[fits[0]]]
            taken = taken | bodies[fits[0]]
        else:
            return np.transpose(poses)
    raise ArgumentError(
        f"no room was found for {count} such robots. Use fewer or smaller ones, or less spare="
    )
