"""ir-sim's velocity obstacles, as a controller for the traffic scenes. It is a baseline.

It knows discs and lines. So the body is its outer disc and a centimetre more, a long obstacle is a
row of discs, and the walls are the pieces within `_SIGHT`. Lengths are enlarged, so that the top
speed is the 1.5 m/s that its defaults are for.
"""

import numpy as np
import shapely
from irsim.lib.behavior.behavior_methods import DiffRVO

from ecbf.model.robot import ROBOTARIUM
from ecbf.suite.traffic import Traffic
from shapes import Shape
from shapes.arguments import Array, as_complex

_SCALE, _SIGHT, _PIECE = 1.5 / ROBOTARIUM.max_speed, 0.2, 0.08


def discs(shape: Shape) -> list[tuple[complex, float]]:
    """Centres and radii that cover a shape: one disc if it is compact, else one for each tile."""
    low, high = np.reshape(shape.geometry.bounds, (2, 2))
    counts = np.ceil((high - low) / 0.15).astype(int) if max(high - low) > 0.33 else (1, 1)
    x, y = (np.linspace(low[k], high[k], counts[k] + 1) for k in (0, 1))
    tiles = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel() & shape.geometry
    tiles = tiles[shapely.area(tiles) > 0]
    centres = shapely.get_coordinates(shapely.centroid(shapely.minimum_bounding_circle(tiles)))
    return list(zip(as_complex(centres), shapely.minimum_bounding_radius(tiles), strict=True))


class VelocityObstacles:
    """Heads for a scene's goal."""

    def __init__(self, scene: Traffic) -> None:
        self._scene, self._speed = scene, 0.0
        self._radius = float(np.abs(scene.body.outline.vertices).max()) + 0.01
        self._discs = [discs(obstacle.shape) for obstacle in scene.obstacles]
        rings = shapely.get_rings(scene.room.geometry.simplify(1e-4).segmentize(_PIECE))
        self._walls = np.vstack([np.hstack([r.coords[:-1], r.coords[1:]]) for r in rings])

    def __call__(self, x: Array, t: float) -> Array:
        """The command (2 x 1), within the wheel limits."""
        here, heading, others = complex(*x[:2, 0]), x[2, 0], []
        for obstacle, cover in zip(self._scene.obstacles_at(t), self._discs, strict=True):
            pose, (vx, vy, omega) = obstacle.pose_after(0.0), np.asarray(obstacle.velocity)
            for centre, radius in cover:
                z, v = (
                    pose.to_world(np.array(centre)),
                    vx + 1j * (vy + omega * centre * pose.heading),
                )
                others.append(_SCALE * np.array([z.real, z.imag, v.real, v.imag, radius]))
        way, v = complex(*self._scene.goal[:, 0]) - here, self._speed * np.exp(1j * heading)
        wish = way * min(ROBOTARIUM.max_speed / abs(way), 2.0)
        own = _SCALE * np.array([*x[:2, 0], v.real, v.imag, self._radius, wish.real, wish.imag])
        walls = self._walls[np.abs(as_complex(self._walls[:, :2]) - here) < _SIGHT]
        speed, omega = DiffRVO(
            [*own, heading],
            others,
            mode="vo",
            neighbor_threshold=_SCALE * 0.8,
            line_segments=(_SCALE * walls).tolist(),
        ).ravel()
        command = ROBOTARIUM.limit((speed / _SCALE, omega))
        self._speed = command[0]
        return np.c_[list(command)]
