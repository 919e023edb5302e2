"""Theorem 3: one row for each sample of the extent's boundary."""

from dataclasses import asdict, dataclass

import numpy as np

from ecbf.arguments import number, positive
from ecbf.constraints import LinearConstraints
from ecbf.methods.base import LinearMethod
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Pose, Unicycle
from ecbf.model.room import RoomGap
from shapes import Region, Shape
from shapes.arguments import Array, as_complex

_CORNER = 0.3  # radians between two of the finest chords, beyond which a curve is not smooth
_FLAT = 5  # a level is flat if h / A understates the depth in the middle so many times


@dataclass(frozen=True)
class Theorem3:
    """dE/dt + gamma h >= (B + gamma A) tau at every sample, for any control-affine system.

    A and B are Lipschitz constants in y, of h and of dE/dt. Samples are at most tau apart.
    """

    gamma: float
    A: float
    B: float
    tau: float

    def __post_init__(self) -> None:
        positive("gamma", self.gamma)
        positive("A", self.A)
        number("B", self.B)
        positive("tau", self.tau)

    def rows(self, drift: Array | float, gain: Array, h: Array) -> LinearConstraints:
        """The rows for K samples, where dE/dt = drift + gain u. Shapes: (K,), (K, m), (K,)."""
        return LinearConstraints(
            -gain, self.gamma * h + (drift - (self.B + self.gamma * self.A) * self.tau)
        )


def extent_gain(body: Body, points: Array) -> Array:
    """The K x 2 matrix that takes dxi to dE/dt, at the world points now under these body points.

    E is minus the extent's level. The second column is the term dE/dphi: the body turns.
    """
    return body.robot.speed_along(points, body.shape.gradient_at(points))


def _extremes(robot: Unicycle) -> Array:
    """In columns, the dxi of the corners of the wheel limits, up to their signs."""
    v, turn = robot.max_speed, robot.lookahead * robot.max_turn_rate
    return np.array([[v, v], [turn, -turn]] if robot.apart else [[v, 0], [0, turn]])


def lipschitz_constant(body: Body) -> float:
    """B: the steepest change of dE/dt along the boundary, under any command that the wheels allow.

    It is evaluated along each edge of the outline. The jump of dE/dt at a corner is left out.
    """
    steepest = 0.0
    for ring in body.shape.outline.rings:
        start, edge = ring[:-1], np.diff(ring)
        change = extent_gain(body, start + 0.75 * edge) - extent_gain(body, start + 0.25 * edge)
        slopes = np.abs(change @ _extremes(body.robot)) / np.abs(edge / 2)[:, None]
        steepest = max(steepest, float(slopes[np.abs(edge) > 1e-6].max(initial=0.0)))
    return steepest


class Sampled(LinearMethod):
    """Theorem 3 for a unicycle. Each of its four constants is derived unless it is given."""

    is_theorem, _as_printed = True, False

    def __init__(
        self,
        safe_set: Shape,
        body: Body,
        *,
        gamma: float | None = None,
        A: float | None = None,
        B: float | None = None,
        tau: float | None = None,
    ) -> None:
        super().__init__(safe_set, body)
        # A level that is flat inside, such as a high power, would slow the robot everywhere. And
        # room for faults must be in metres, which h / A can understate several times over.
        middle = as_complex([safe_set.geometry.representative_point().coords[0]])
        level, depth = safe_set.level_at(middle), safe_set.nearest_at(middle)[0]
        flat = bool(level / safe_set.gradient_bound < depth / _FLAT)
        by_distance = flat or isinstance(safe_set, Region) or body.uncertainty != Uncertainty()
        by_distance |= is_acceleration_limited(body.robot)
        if self._as_printed:
            flat = by_distance = False
        slope = 1.0 if flat else safe_set.gradient_bound
        A = slope if A is None else positive("A", A)
        B = lipschitz_constant(body) if B is None else number("B", B)
        tau = 2 * (body.cover - body.shape.tolerance) if tau is None else tau
        if gamma is None:
            # B / A makes the two parts of the margin equal. It is held to a range in which the
            # body closes on a wall neither sluggishly nor faster than the time step allows.
            per_rate = np.abs(body.shape.gradient_at(body.points)).min() / A
            gamma = float(np.clip(B / A, per_rate * body.easy_rate, per_rate * body.rate))
            # For a slender body that would make the margin huge. Leave its tip to the step check.
            gamma = max(gamma, B / (2 * A))
        self.theorem = Theorem3(gamma, A, B, tau)
        self.gains = asdict(self.theorem)
        gain = extent_gain(body, body.points)
        own = (B / (gamma * A) + 1) * tau
        # Only uncertainty, or a tiny tau, needs more room than the theorem keeps.
        inset = 0.0 if self._as_printed else max(0.0, body.standoff - tau)
        self.standoff = inset + own
        # The rows are these at a depth of zero, and grow in step with the depth. They are scaled
        # to about the length of the others, so that the planar solver needs few rounds.
        G, h = self.theorem.rows(0.0, gain, np.full(len(gain), -inset * slope))
        lengths = np.hypot(*G.T) + 1e-9
        self._at_wall = LinearConstraints(G / lengths[:, None], h / lengths)
        self._per_metre = gamma * slope / lengths
        bend = body.shape.chords.bend[body.shape.chords.brood == 0]
        smooth = not isinstance(body.shape, Region) and bend.max() < _CORNER
        self._smooth_and_convex = bool(smooth and bend.min() > -1e-6)
        if by_distance:
            fastest = np.abs(gain @ _extremes(body.robot)).max()
            binding = (fastest + (B + gamma * A) * tau) / (gamma * slope) + inset
            self.sight = max(float(binding), body.sight(body.rate))

    def rows(self, pose: Pose, gap: RoomGap) -> LinearConstraints:
        return LinearConstraints(self._at_wall.G, self._at_wall.h + self._per_metre * gap.depth)

    def may_hold_back(self, pose: Pose, gap: RoomGap, target: Array) -> bool:
        """The rows go by which way the outline faces, not by where the wall is.

        That misleads them at a corner, in a hollow, and from within the theorem's margin.
        """
        within = gap.clearance + self.body.cover < self.standoff - 2 * SLACK
        if not len(gap.points) or (self._smooth_and_convex and not within):
            return False
        G, h = self.rows(pose, gap)
        return bool((G.dot(target) > h).any())


class BareSampled(Sampled):
    """The same on the safe set's own h whatever it is like, and with no room for the gate."""

    _as_printed = True
