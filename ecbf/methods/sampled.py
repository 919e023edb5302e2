"""Method "sampled": the sampling-based extent-compatible CBF-QP of the paper's Theorem 3.

`paper.py` states the theorem plainly. This is the same with its rows precomputed, and with a margin
for the gate unless the run is bare.

In: the safe set's h and the body's extent function E. Out: one linear constraint for each sample of
the body's boundary, with a Lipschitz margin that covers the boundary between samples.
docs/method.md gives the program and the derived constants.
"""

from dataclasses import asdict, dataclass

import numpy as np

from ecbf.methods.formulation import LinearFormulation
from ecbf.model.arguments import number, positive
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.constraints import LinearConstraints
from ecbf.model.faults import Uncertainty
from ecbf.model.robot import Pose, Unicycle
from ecbf.model.room import RoomGap
from shapes import Region, Shape
from shapes.arguments import Array, as_complex

# The angle, in radians, between two adjacent finest chords above which an outline has a corner.
_CORNER = 0.3
# The safe set's h counts as flat if h / A understates the distance to the wall by more than this
# factor at an interior point. The signed distance is then used in place of h.
_FLAT = 5


@dataclass(frozen=True)
class Theorem3:
    """The constraint `dE/dt + gamma h >= (B + gamma A) tau`, for any control-affine system.

    It is imposed at every sample. A and B are Lipschitz constants in y, of h and of dE/dt. Samples
    are at most tau apart.
    """

    gamma: float
    A: float
    B: float
    tau: float

    def __post_init__(self) -> None:
        """Raise ArgumentError unless `gamma`, `A` and `tau` are positive and `B >= 0`."""
        positive("gamma", self.gamma)
        positive("A", self.A)
        number("B", self.B)
        positive("tau", self.tau)

    def rows(self, drift: Array | float, gain: Array, h: Array) -> LinearConstraints:
        """The CBF constraints `dE/dt + gamma h >= (B + gamma A) tau` on u, at K boundary samples.

        E is the body's extent function, with `dE/dt = drift + gain u`, and `h` is the safe set's
        function. The shapes of `drift`, `gain` and `h` are (K,), (K, m) and (K,).
        """
        return LinearConstraints(
            -gain, self.gamma * h + (drift - (self.B + self.gamma * self.A) * self.tau)
        )


def extent_gain(body: Body, points: Array) -> Array:
    """The K x 2 Jacobian from `(v, lookahead * omega)` to dE/dt, the extent function's rate.

    E is negative inside the body. It is evaluated at the fixed world points that now coincide with
    the body-frame `points`. The second column accounts for the body's rotation.
    """
    return body.robot.speed_along(points, body.shape.gradient_at(points))


def _extremes(robot: Unicycle) -> Array:
    return robot.extreme_commands * [[1], [robot.lookahead]]


def lipschitz_constant(body: Body) -> float:
    """The Lipschitz constant B of dE/dt along the body's boundary, over all allowed commands.

    E is the body's extent function. The slope is evaluated along each edge of the outline, and the
    jump of dE/dt at a corner is left out.
    """
    steepest = 0.0
    for ring in body.shape.outline.rings:
        start = ring[:-1]
        edge = np.diff(ring)
        change = extent_gain(body, start + 0.75 * edge) - extent_gain(body, start + 0.25 * edge)
        slopes = np.abs(change @ _extremes(body.robot)) / np.abs(edge / 2)[:, None]
        steepest = max(steepest, float(slopes[np.abs(edge) > 1e-6].max(initial=0.0)))
    return steepest


class Sampled(LinearFormulation):
    """Theorem 3 for a unicycle. Each of its four constants is derived unless it is given."""

    is_theorem, _bare = True, False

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
        """Precompute the sampled extent-compatible CBF constraints, deriving constants not given.

        `gamma` is the class-K gain, and `tau` the spacing of the boundary samples. `A` and `B` are
        Lipschitz constants of the safe set's h and of the extent function's rate dE/dt.
        """
        super().__init__(safe_set, body)
        # Decide whether the signed distance replaces h. An h that is flat inside, such as a high
        # power, would slow the robot everywhere. And margins for faults must be in metres, which h
        # / A can understate several times over.
        middle = as_complex([safe_set.geometry.representative_point().coords[0]])
        level = safe_set.level_at(middle)
        depth = safe_set.nearest_at(middle)[0]
        flat = bool(level / safe_set.gradient_bound < depth / _FLAT)
        by_distance = flat or isinstance(safe_set, Region) or body.uncertainty != Uncertainty()
        by_distance |= is_acceleration_limited(body.robot)
        if self._bare:
            flat = by_distance = False
        self.by_distance = by_distance
        slope = 1.0 if flat else safe_set.gradient_bound
        A = slope if A is None else positive("A", A)
        B = lipschitz_constant(body) if B is None else number("B", B)
        tau = 2 * (body.cover - body.shape.tolerance) if tau is None else tau
        if gamma is None:
            # gamma = B / A makes the two terms of the theorem's margin equal. It is clipped so that
            # the body approaches a wall neither too slowly nor faster than the time step allows.
            per_rate = np.abs(body.shape.gradient_at(body.points)).min() / A
            gamma = float(np.clip(B / A, per_rate * body.easy_rate, per_rate * body.rate))
            # For a slender body, clipping would make the margin huge. Keep gamma high enough, and
            # rely on the gate to protect the tip.
            gamma = max(gamma, B / (2 * A))
        self.theorem = Theorem3(gamma, A, B, tau)
        self.gains = asdict(self.theorem)
        gain = extent_gain(body, body.points)
        own = (B / (gamma * A) + 1) * tau
        # Only fault bounds, or a tiny tau, call for more clearance than the theorem keeps.
        inset = 0.0 if self._bare else max(0.0, body.standoff - tau)
        self.standoff = inset + own
        # Precompute the constraints at zero depth; their bounds grow linearly with depth. They are
        # normalised like the other constraints, so that the planar solver needs few iterations.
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
        """One CBF constraint on the single-integrator velocity for each sample of the body.

        Each bound grows linearly with the sample's distance inside the safe set, `gap.depth`.
        """
        return LinearConstraints(self._at_wall.G, self._at_wall.h + self._per_metre * gap.depth)

    def may_hold_back(self, pose: Pose, gap: RoomGap, target: Array) -> bool:
        """Whether the CBF constraints may be wrongly forbidding the nominal velocity `target`.

        They use the body's normals, not the direction of the safe set's boundary. That misleads
        them if the body has a corner or a concavity, or is already within their Lipschitz margin.
        """
        within = gap.clearance + self.body.cover < self.standoff - 2 * SLACK
        if not len(gap.points) or (self._smooth_and_convex and not within):
            return False
        G, h = self.rows(pose, gap)
        return bool((G.dot(target) > h).any())


class BareSampled(Sampled):
    """Theorem 3 as the paper states it: always on the safe set's h, with no margin for the gate."""

    _bare = True
