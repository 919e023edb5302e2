"""The MPC's prediction model: forward simulation of plans, with fast approximate clearances.

In: plans, each a sequence of arcs. Out: the poses along them, and the body's clearance at each.

An arc is a command written as one complex number, v + i omega L, in fractions of full speed. The
length L is about the body's radius. A tick is the MPC's time step, in which the robot can drive 0.4
L.
"""

from typing import Any

import numpy as np

from ecbf.model.robot import Command, Unicycle
from shapes import Shape
from shapes.arguments import Array, as_complex

# The distance driven in one tick at full speed, in L. More lengthens and coarsens the horizon.
_PER_TICK = 0.4
# The number of points on the body's outline at which clearance is tested. More are slower, and miss
# less.
_RIM = 16
# The most distance tables, one for each shape, that are cached. Beyond this all are dropped.
_MOST_TABLES = 64
# A table has this many slots along each side. Tiles that are this far apart share a slot.
_TILES = 128
# The difference between the keys of two tiles that are adjacent in x.
_ROW = 2**24 + _TILES


class DistanceTable:
    """A lazily filled signed distance field of a shape, with one tangent plane for each tile."""

    def __init__(self, shape: Shape, tile: float) -> None:
        """Make an empty signed distance field of `shape`, on grid cells `tile` metres wide."""
        self._shape = shape
        self._tile = tile
        size = _TILES**2
        self._key, self._planes = np.full(size, np.nan), np.zeros((3, size))

    def __call__(self, z: Array) -> Array:
        """The approximate signed distance of each point from the outline, positive inside."""
        key = np.rint(z.real / self._tile) * _ROW + np.rint(z.imag / self._tile)
        slot = key.astype(int) & (_TILES**2 - 1)
        if (new := self._key.take(slot) != key).any():
            slots, first = np.unique(slot[new], return_index=True)
            places = z[new][first] / self._tile
            self._key[slots] = key[new][first]
            centres = self._tile * (np.rint(places.real) + 1j * np.rint(places.imag))
            depth, inward = self._shape.nearest_at(centres)
            self._planes[:, slots] = inward.real, inward.imag, depth - (centres / inward).real
        a, b, c = self._planes
        return a.take(slot) * z.real + b.take(slot) * z.imag + c.take(slot)


class Rollouts:
    """Simulates plans for one body shape, which is approximated by points and discs."""

    def __init__(self, shape: Shape, robot: Unicycle) -> None:
        """Choose the MPC's length scale and time step for a body, and approximate it by discs."""
        self._robot = robot
        self._tables: dict[Shape, DistanceTable] = {}
        self.radius = float(np.abs(shape.outline.vertices).max()) + shape.tolerance
        self.length = max(self.radius, 0.75 * robot.max_speed, (robot.turning_radius or 0) / 2)
        self.tick = _PER_TICK * self.length / robot.max_speed
        # Discs inside the body show how deep a post or a thin wall has penetrated, which points on
        # the outline cannot.
        hull = as_complex(shape.geometry.convex_hull.simplify(self.radius / 20).exterior.coords)
        rim = shape.outline.evenly_spaced(max(_RIM, len(shape.outline.rings)))[0]
        core = as_complex(shape.geometry.representative_point().coords[0])
        discs = np.concatenate([hull[1:], rim, [core], (core + rim[::6]) / 2])
        radii = shape.nearest_at(discs)[0]
        self._discs, self._radii = discs[radii > -1e-9], radii[radii > -1e-9]
        self.disc_count = len(self._discs)

    def command(self, arc: complex) -> Command:
        """Decode the MPC's complex command `(v + i omega length) / max_speed` to (v, omega)."""
        return arc.real * self._robot.max_speed, arc.imag * self._robot.max_speed / self.length

    def arc(self, command: Command) -> complex:
        """Clip (v, omega) to the wheel limits and encode it for the MPC, as one complex number.

        That is `(v + i omega length) / max_speed`, where `length` is about the body's radius.
        """
        v, omega = self._robot.limit(command)
        return complex(v, omega * self.length) / self._robot.max_speed

    def limited(self, arcs: Array, most: float = 1.0) -> Array:
        """Scale the MPC's commands down to the wheel limits, and to a magnitude of at most `most`.

        Each of `arcs` is the complex number `(v + i omega length) / max_speed`.
        """
        if self._robot.is_restricted:
            backwards = self._robot.top_reverse / self._robot.max_speed
            forward = np.maximum(arcs.real, -backwards)
            radius = self._robot.turning_radius
            turn: Any = np.abs(forward) * (self.length / radius) if radius else np.inf
            arcs = forward + 1j * np.clip(arcs.imag, -turn, turn)
        v, turn = np.abs(arcs.real), np.abs(arcs.imag) * (self._robot.half_base / self.length)
        load = np.maximum(v, turn) if self._robot.apart else v + turn
        return arcs / np.maximum(np.maximum(load, np.abs(arcs) / most), 1.0)

    def rolled_out(self, plans: Array) -> tuple[Array, Array]:
        """Simulate command sequences from the zero pose. Returns complex positions and headings.

        `plans` is sequences x MPC steps, of commands `(v + i omega length) / max_speed`. The
        results have one more column, for the start.
        """
        steps = _PER_TICK * np.hstack([np.zeros((len(plans), 1)), plans])
        headings = steps.imag.cumsum(axis=1)
        places = (steps.real * np.exp(1j * (headings - steps.imag / 2))).cumsum(axis=1)
        return self.length * places, np.exp(1j * headings)

    def clearance(
        self, shape: Shape, side: float, places: Array, turns: Array, within: float
    ) -> Array:
        """The body's approximate clearance from `shape`, in metres, at each of many poses.

        `places` and `turns` are complex positions and unit headings in the shape's frame. `side` is
        1 if the body belongs inside the shape, and -1 if outside. A clearance above `within` is
        only a lower bound, from the body's bounding circle.
        """
        if shape not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            self._tables[shape] = DistanceTable(shape, self.length / 5)
        table = self._tables[shape]
        gap = side * table(places) - self.radius
        close = gap < within
        discs = places[close][:, None] + turns[close][:, None] * self._discs
        gap[close] = (side * table(discs) - self._radii).min(axis=1)
        return gap
