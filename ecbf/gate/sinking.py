"""Whether a command goes deeper into a wall that is already crossed: a precaution, not a proof."""

import numpy as np
import shapely

from ecbf.gate.motion import MotionModel
from ecbf.model.robot import Command
from ecbf.model.surroundings import View
from ecbf.model.walls import SAFE_SET, Pair
from shapes.arguments import as_pairs

# A robot that must leave has to gain clearance at this fraction of its speed, which is more than
# the errors of its heading and its wheels usually take back.
_LEAVING = 0.1
# The share of a time step over which the growth of an overlap's area is judged.
_BRIEFLY = 0.1
# Once this share of a body overlaps, the distances between outlines no longer show the way out.
_BURIED = 0.2


def goes_deeper(
    view: View, pair: Pair, motion: MotionModel, command: Command, must_leave: bool
) -> bool:
    """Whether, to first order, the least signed distance shrinks or the overlap's area grows.

    The distance alone misses a corner that slides in along the side which is nearest to it.
    """
    robot, wall = pair
    gaps = view.gaps.take(view.gaps_of(robot))
    gaps = gaps.take(view.faces(gaps, wall))
    seconds = view.solids.bodies[robot].robot.time_step
    opening = (motion.velocity(command, gaps.point) * gaps.inward.conj()).real
    gain = _LEAVING * must_leave * abs(motion.velocity(command, np.zeros(1, complex)).item())
    nearer = (gaps.depth + (opening - gain) * seconds).min() < gaps.depth.min() - 1e-9
    if wall.rule or gaps.depth.min() >= 0:
        return bool(nearer)
    before, after = (_overlap(view, pair, motion, command, t) for t in (0, _BRIEFLY * seconds))
    if nearer:
        buried = before.area > _BURIED * view.solids.shapes[robot].geometry.area
        return not (buried and after.area < before.area)
    # A first-order step also enlarges a body that turns, and moves the vertices of a curve.
    perimeter = before.length
    tolerance = view.solids.tolerance[robot]
    return bool(after.area > before.area * 1.001 + perimeter * (tolerance + 1e-7))


def _overlap(
    view: View, pair: Pair, motion: MotionModel, command: Command, seconds: float
) -> shapely.Geometry:
    robot = pair[0]
    other = view.solid(pair[1])
    shapes = view.solids.shapes

    def placed(solid: int, time: float) -> shapely.Geometry:
        def move(points: np.ndarray) -> np.ndarray:
            z = points @ [1, 1j]
            return as_pairs(view.poses[solid].to_world(z + time * motion.velocity(command, z)))

        return shapely.transform(shapes[solid].geometry, move)

    body = placed(robot, seconds)
    return body - shapes[other].geometry if pair[1] == SAFE_SET else body & placed(other, 0.0)
