"""A quick picture of a scene from above, for an environment's `render`."""

from collections.abc import Sequence

import numpy as np
import shapely
from PIL import Image, ImageDraw

from ecbf.model.changing import Shapes
from ecbf.model.obstacles import Obstacle
from ecbf.record.clearance import placed
from ecbf.record.verdict import ARRIVED
from ecbf.robotarium.floor import WALL, colour
from shapes.arguments import Array

_SIZE = np.array([640, 400])
_FARTHEST = 20.0  # metres of an unbounded safe set that are shown


def picture(
    shapes: Shapes, poses: Array, obstacles: Sequence[Obstacle], goals: Array | None
) -> Array:
    """The safe set, the obstacles, the goals and the bodies, as height x width x RGB bytes."""
    room = shapely.clip_by_rect(shapes.safe_set.geometry, *np.repeat([-_FARTHEST, _FARTHEST], 2))
    low, high = np.reshape(room.bounds, (2, 2))
    scale = 0.96 * (_SIZE / (high - low)).min() * np.array([1, -1])
    pen = ImageDraw.Draw(image := Image.new("RGB", tuple(_SIZE), "#E4E7EB"))

    def pixels(line: shapely.Geometry) -> list[float]:
        return list(((shapely.get_coordinates(line) - (low + high) / 2) * scale + _SIZE / 2).flat)

    def fill(solid: shapely.Geometry, inside: str, holes: str = "white") -> None:
        for part in sorted(shapely.get_parts(solid), key=lambda part: -part.envelope.area):
            for k, ring in enumerate(shapely.get_rings(part)):
                pen.polygon(pixels(ring), holes if k else inside, WALL)

    fill(room, "white", "#E4E7EB")
    for obstacle in obstacles:
        fill(placed(obstacle.shape.geometry, np.array([obstacle.pose]))[0], WALL)
    for i, (body, pose) in enumerate(zip(shapes.extents(poses.shape[1]), poses.T, strict=True)):
        if goals is not None:
            pen.line(pixels(shapely.Point(goals[:2, i]).buffer(ARRIVED)), colour(i), 2)
        fill(placed(body.geometry, pose[None])[0], colour(i))
        nose = shapely.LineString([(0, 0), (body.geometry.bounds[2], 0)])
        pen.line(pixels(placed(nose, pose[None])[0]), "white", 2)
    return np.array(image)
