"""A researcher's own barrier: a function from what the robot sees to rows on (v, omega)."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecbf.errors import BarrierError
from ecbf.methods.base import Method
from ecbf.model.body import Body
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.rows import Rows, stack
from ecbf.solvers.program import Program
from shapes import Shape
from shapes.arguments import Array, as_pairs

_MOST_ROWS = 100_000


class Seen(NamedTuple):
    """What a barrier is given: one robot at one step, by K samples of its outline.

    The barrier returns G (M x 2) and h (M), for G @ (v, omega) <= h.
    """

    pose: Array
    """(x, y, heading). With a delay, it is where the commands in flight will leave the robot."""
    points: Array
    """K x 2, in the world."""
    distance: Array
    """K: metres to the safe set's wall, positive inside."""
    rate: Array
    """K x 2: d(distance)/dt = rate @ (v, omega)."""


Barrier = Callable[[Seen], Any]


def name_of(barrier: Barrier) -> str:
    """What messages call it."""
    named = getattr(barrier, "func", barrier)  # of a functools.partial
    return str(getattr(named, "__name__", type(named).__name__))


class Own(Method):
    """G @ (v, omega) <= h, with the G and h that a function returns."""

    def __init__(self, barrier: Barrier, safe_set: Shape, body: Body) -> None:
        super().__init__(safe_set, body)
        self._barrier, self.gains, self.sight = barrier, {}, body.sight(body.rate)

    def program(self, pose: Pose, gap: RoomGap, target: Array, others: list[Rows]) -> Program:
        robot, places = self.body.robot, pose.to_world(self.body.points)
        distance, inward = self.safe_set.nearest_at(places)
        rate = robot.speed_along(self.body.points, inward / pose.turn) * [1, robot.lookahead]
        where = np.array([pose.position.real, pose.position.imag, np.angle(pose.turn)])
        G, h = self._rows(Seen(where, as_pairs(places), distance, rate))
        with np.errstate(over="ignore"):
            size = np.maximum(np.abs(G).max(axis=1), 1e-100)  # solvers like rows of like length
            rows = Rows(G / size[:, None] / [1, robot.lookahead], np.clip(h / size, -1e6, 1e6))
        return Program(target, stack([rows, *others]), robot.max_speed)

    def _rows(self, seen: Seen) -> Rows:
        name = f"the barrier {name_of(self._barrier)}"
        try:
            given = self._barrier(seen)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in frames)
            raise BarrierError(f"{name}{where} raised {type(error).__name__}: {error}") from error
        try:
            G, h = (np.asarray(part).astype(float, casting="same_kind") for part in given)
        except (TypeError, ValueError):
            raise BarrierError(
                f"{name} must return two arrays, G and h, not {given!r:.60}"
            ) from None
        rows = Rows(G.reshape(-1, 2) if G.shape in ((2,), (0,)) else G, np.atleast_1d(h))
        if rows.h.ndim != 1 or rows.G.shape != (len(rows.h), 2) or len(rows.h) > _MOST_ROWS:
            raise BarrierError(
                f"{name} must return G of shape (M, 2) and h of shape (M,), with M at most "
                f"{_MOST_ROWS:,}, but they have shapes {G.shape} and {h.shape}"
            )
        if not (np.isfinite(G).all() and np.isfinite(h).all()):
            raise BarrierError(f"{name} returned NaN or infinity")
        return rows
