"""Method "sos": the sum-of-squares (SOS) extent-compatible CBF of the paper's Theorem 2.

The paper is Srinivasan, Abate, Nilsson and Coogan, "Extent-compatible control barrier functions".

In: a polynomial safe set h and a polynomial extent E. Out: a semidefinite program whose solution
satisfies the barrier inequality at every point y of the safe set. See docs/method.md.
"""

from dataclasses import dataclass

import numpy as np

from ecbf.errors import ArgumentError
from ecbf.methods.formulation import Formulation
from ecbf.methods.sampled import extent_gain
from ecbf.model.arguments import positive
from ecbf.model.body import SLACK, Body
from ecbf.model.braking import is_acceleration_limited
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.model.robot import Pose
from ecbf.model.room import RoomGap
from ecbf.solvers.program import Program
from ecbf.solvers.semidefinite import SosBasis, SosProgram
from shapes import Shape
from shapes.arguments import Array, as_complex


@dataclass(frozen=True)
class Theorem2:
    """dE/dt + alpha1 E + alpha2 h >= margin wherever h >= 0, for any control-affine system."""

    basis: SosBasis
    alpha1: float
    alpha2: float
    margin: float = 0.0

    def __post_init__(self) -> None:
        """Raise ArgumentError unless both class-K gains are positive."""
        positive("alpha1", self.alpha1)
        positive("alpha2", self.alpha2)

    def program(
        self, linear: Program, drift: Array | float, gain: Array, E: Array, h: Array
    ) -> SosProgram:
        """Pose the SOS program for `dE/dt + alpha1 E + alpha2 h >= margin` wherever `h >= 0`.

        The extent function `E`, the safe set's `h` and `dE/dt = drift + gain u` are given by their
        values at the interpolation nodes. `linear` has the nominal input and the input bounds.
        """
        p = drift + self.alpha1 * E + self.alpha2 * h - self.margin
        return SosProgram(self.basis, linear, p, gain, h)


class Sos(Formulation):
    """Theorem 2 for a unicycle. In the body frame E is constant and only h changes."""

    is_theorem, _bare = True, False

    def __init__(
        self,
        safe_set: Shape,
        body: Body,
        *,
        alpha1: float | None = None,
        alpha2: float | None = None,
        multiplier_degree: int | None = None,
    ) -> None:
        """Set up the sum-of-squares CBF. Raises ArgumentError unless both shapes are polynomial.

        The class-K gains on the extent function (`alpha1`) and on the safe set's h (`alpha2`), and
        the SOS multiplier's degree, are derived unless given.
        """
        super().__init__(safe_set, body)
        extent = body.shape
        if safe_set.degree is None or extent.degree is None:
            culprit = extent if safe_set.degree else safe_set
            raise ArgumentError(
                f"method 'sos' needs polynomial shapes, and {culprit!r:.80} is not one. "
                "Methods 'sampled' and 'tight' take any shape"
            )
        basis = SosBasis(2, extent.degree, safe_set.degree, multiplier_degree)
        low, high = as_complex(np.reshape(extent.geometry.bounds, (2, 2)))
        centre, half = (high + low) / 2, (high - low) / 2
        # Spread the nodes wider: at the body's own scale, h's high-order terms would be lost.
        if safe_set.degree > 2:
            half *= max(1.0, np.sqrt(safe_set.geometry.area / extent.geometry.area)) ** 0.5
        self._nodes = centre + basis.nodes @ [half.real, 1j * half.imag]
        self._E = -extent.level_at(self._nodes)
        self._gain = extent_gain(body, self._nodes)

        # alpha1 is the rate at which the body may approach a wall. alpha2 makes alpha2 h as steep
        # at the wall as alpha1 E is at the body's boundary; with a smaller alpha2, points inside
        # the body would become active first. E grows faster with a higher degree, so alpha1 must
        # grow too, or distant points would hold the robot back.
        brisk = max(body.easy_rate, extent.degree * body.robot.max_speed / body.radius)
        alpha1 = min(brisk, body.rate) if alpha1 is None else positive("alpha1", alpha1)
        steepest = np.abs(extent.gradient_at(body.points)).max()
        if alpha2 is None:
            gentlest = np.abs(safe_set.gradient_at(safe_set.outline.vertices)).min()
            alpha2 = float(alpha1 * steepest / gentlest)
        self.standoff += body.cover + 2 * SLACK  # E and h are not distances, so keep more
        margin = 0.0 if self._bare else alpha1 * steepest * self.standoff
        self.theorem = Theorem2(basis, alpha1, alpha2, margin)
        if body.uncertainty.is_late or is_acceleration_limited(body.robot):
            self.sight = body.sight(body.rate)
        self.gains = {
            "alpha1": alpha1,
            "alpha2": alpha2,
            "multiplier_degree": basis.multiplier_degree,
        }

    def program(
        self, pose: Pose, gap: RoomGap, target: Array, others: list[LinearConstraints]
    ) -> SosProgram:
        """Pose the SOS program for the safe single-integrator velocity nearest to `target`.

        `target` is the nominal velocity, and `others` are further linear constraints.
        """
        linear = Program(target, stack(others), self.body.robot.max_speed)
        h = self.safe_set.level_at(pose.to_world(self._nodes))
        return self.theorem.program(linear, 0.0, self._gain, self._E, h)


class BareSos(Sos):
    """Theorem 2 as the paper states it, with no margin for the gate."""

    _bare = True
