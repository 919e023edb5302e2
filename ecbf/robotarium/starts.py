"""Random starts and goals that are safe for whole bodies."""

from collections.abc import Sequence

import numpy as np
import shapely

from ecbf.arguments import number, whole
from ecbf.errors import ArgumentError
from ecbf.model.robot import COLLISION_RULES
from ecbf.record.clearance import placed, radius
from ecbf.robotarium.floor import ARENA
from shapes import Shape
from shapes.arguments import Array

START_DISTANCE, START_ANGLE = 0.05, 0.2
"""How far from its start the testbed may leave a robot."""

_DRAWS, _ROUNDS = 400, 20  # poses tried for one robot, and times that the whole team starts over


def random_poses(
    safe_set: Shape,
    extent: Shape | Sequence[Shape],
    robots: int | None = None,
    seed: int | None = None,
    spare: float | None = None,
) -> Array:
    """3 x N poses at which the bodies are inside, apart, and clear of the collision rules.

    Call it twice, for starts and for goals. Poses are in the arena, if the safe set meets it.

    Args:
        robots: How many; not needed with a list of extents.
        seed: Without one, `numpy.random` decides, which `ecbf run --seed` and sweeps seed.
        spare: The room round each body, in metres. By default, enough for `ecbf bundle` to accept
            the poses as a start.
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
    rule = shapely.union_all(
        [shapely.Point(ahead, 0).buffer(apart / 1.99) for ahead, apart in COLLISION_RULES]
    )
    arena = safe_set.geometry & shapely.box(*ARENA)
    room = arena if arena.area else safe_set.geometry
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
        poses, taken = list[Array](), shapely.Polygon()
        for body in grown * (count // len(grown)):
            draws = random.uniform([*low, -np.pi], [*high, np.pi], (_DRAWS, 3))
            bodies = placed(body, draws)
            shapely.prepare(taken)
            fits = np.flatnonzero(shapely.covers(room, bodies) & ~shapely.intersects(taken, bodies))
            if not len(fits):
                break
            poses, taken = [*poses, draws[fits[0]]], taken | bodies[fits[0]]
        else:
            return np.transpose(poses)
    raise ArgumentError(
        f"no room was found for {count} such robots. Use fewer or smaller ones, or less spare="
    )
