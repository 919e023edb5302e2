"""Trajectory optimisation by Levenberg-Marquardt (damped Gauss-Newton), as in elastic bands.

Input: a rough path from the lattice. Output: a fast route that keeps clear and does not slip
sideways, which `route.flaw_of` must still check.

The route is a chain of poses with fixed ends, and a link joins two consecutive poses. The cost is
the sum of each link's squared duration, each link's squared sideways slip (the nonholonomic
constraint, as a penalty), and each pose's squared shortfall of clearance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from ecbf.model.braking import is_acceleration_limited
from ecbf.model.robot import Unicycle
from ecbf.navigation.background import spend
from ecbf.navigation.single.footprint import Layer, batches, places
from ecbf.navigation.single.route import moves, required_clearance, sampled, swept
from shapes.arguments import Array

# Links for each body radius of motion; more follow walls better, but take longer.
_LINKS_PER_RADIUS = 4
# The cap on links in a coarse round, which bounds the work; a fine round has twice this.
_MOST_LINKS = 2500
# With independent limits on v and omega, a link lasts the longer of its drive and its turn. The
# p-norm with this p is a smooth stand-in for that maximum.
_NORM = 6
_EVENNESS = 0.12  # the weight of the L2 norm mixed into that p-norm; more makes turning cost more
# Replaces _EVENNESS for acceleration-limited robots, for which turning while driving is not free.
_LIMITED_EVENNESS = 0.16
# The weight of turning in the L2 norm that approximates the wheel limit's L1 norm.
_TURN_WEIGHT = 1.5
# The weight of the soft clearance; more keeps farther from walls, on longer routes.
_SOFT_WEIGHT = 0.25
_TETHER = 2.0  # the weight of straying beyond `leash` from the rough path


class _Round(NamedTuple):
    """One round of the penalty method. Later rounds weight the constraints more heavily.

    `slip` and `hard` weight the sideways slip and the hard clearance, and `steps` caps the
    iterations. A `fine` round shortens the links near walls, and probes the body's outline too.
    """

    slip: float
    hard: float
    steps: int
    fine: bool


_ROUNDS = (_Round(10, 5, 10, False), _Round(100, 40, 12, False), _Round(3000, 400, 10, True))
MORE_ROUNDS = (_Round(1e4, 1500, 14, True), _Round(3e4, 6000, 20, True))
"""Further rounds with heavier penalties, for a route that has failed its check."""


class _Probes(NamedTuple):
    """The body's discs that are near one layer's walls. `pose` indexes the pose of each disc."""

    layer: Layer
    pose: Array
    centre: Array
    radius: Array
    hard: Array
    weight: Array


def optimise(
    poses: Array,
    layers: Sequence[Layer],
    robot: Unicycle,
    free_heading: bool,
    leash: float = np.inf,
    rounds: Sequence[_Round] = _ROUNDS,
) -> Array:
    """A path (K x 3) optimised for duration, wall clearance and no sideways slip.

    It stays within about `leash` metres of `poses`. Each of `layers` is a set of walls to keep
    clear of, and `rounds` is the schedule of penalty weights. Both end poses are fixed, except for
    the final heading if `free_heading` is set.
    """
    for each in rounds:
        spend(len(layers))
        poses = _respaced(poses, layers, robot, each.fine)
        chain = _Chain(poses, layers, robot, each, leash)
        fixed = np.r_[0:3, poses.size - 3 : poses.size - free_heading]
        cost = chain.cost(poses)
        damping = 1e-3
        band, slope = chain.normal_equations()
        for _ in range(each.steps):
            spend(0.1 + len(poses) / 4000)
            damped = band.copy()
            damped[0] += (
                damping * np.tile([1, 1, chain.radius**2], len(poses)) / chain.spacing.mean()
            )
            damped[0, fixed] = 1e30
            tried = poses - solveh_banded(damped, slope, lower=True, check_finite=False).reshape(
                -1, 3
            )
            if (new := chain.cost(tried)) >= cost:
                damping = max(damping * 20, 0.1)
                continue
            poses = tried
            gain = cost - new
            cost = new
            damping = damping / 4
            if gain < 2e-5 * cost:
                break
            band, slope = chain.normal_equations()
    return poses


def _respaced(poses: Array, layers: Sequence[Layer], robot: Unicycle, fine: bool) -> Array:
    """A path (K x 3) resampled evenly or, if `fine`, more densely near the walls of `layers`.

    The dense spacing is about the clearance, so that no wall's corner fits between two poses.
    """
    radius = layers[0].footprint.radius
    along = swept(poses, max(radius, robot.half_base / 2))
    at = np.linspace(
        0, along[-1], int(np.clip(along[-1] / radius * _LINKS_PER_RADIUS, 8, _MOST_LINKS))
    )
    if not fine:
        return sampled(poses, along, at)
    density = np.full(len(at), _LINKS_PER_RADIUS / radius)
    for layer in layers:
        clearance = layer.roughly(sampled(poses, along, at))
        density = np.maximum(density, 1 / np.maximum(clearance, 1.5 * layer.hard))
    density = np.maximum(density[1:], density[:-1])
    links = np.append(0, np.cumsum(density * np.diff(at)))
    count = int(np.clip(links[-1], 8, 2 * _MOST_LINKS))
    return sampled(poses, along, np.interp(np.linspace(0, links[-1], count), links, at))


class _Chain:
    """One round's least-squares problem. `normal_equations` uses the poses last given to `cost`."""

    def __init__(
        self, poses: Array, layers: Sequence[Layer], robot: Unicycle, each: _Round, leash: float
    ) -> None:
        """Set up the least-squares problem that optimises the path `poses` (K x 3).

        `layers` holds the walls to keep clear of, and `each` the penalty weights. A pose is
        penalised for moving more than `leash` metres.
        """
        self.radius = layers[0].footprint.radius
        self._robot = robot
        self._round = each
        self._lever = robot.half_base * (1.0 if robot.apart else _TURN_WEIGHT)
        # Each link is weighted by its initial length, so that short links stay short.
        shift, turn = moves(poses)
        self.spacing = np.hypot(np.abs(shift), self._lever * turn) + self.radius / 2000
        if not each.fine:
            self.spacing = np.full(len(turn), self.spacing.mean())
        self._share = np.diff(swept(poses, self.radius), prepend=0.0) + self.radius / 2000
        self._probes = [some for layer in layers for some in self._near(poses, layer)]
        self._anchor = places(poses)
        self._leash = leash

    def _near(self, poses: Array, layer: Layer) -> list[_Probes]:
        """Select the pairs of a pose and a body disc that are near `layer`'s walls, in batches.

        Only these get clearance penalties. Each comes with its required clearance and its weight.
        """
        footprint = layer.footprint
        fine = self._round.fine
        centres = np.append(footprint.centres, footprint.rim if fine else [])
        radii = np.append(footprint.radii, np.zeros(len(centres) - len(footprint.radii)))
        rough = layer.roughly(poses)
        reach = layer.soft + self.radius * (0.08 if fine else 2.0)
        near = np.flatnonzero(rough < reach)
        depth = layer.depths(poses[near], centres, radii)
        nearest = np.maximum(rough[near, None], layer.hard) + self.radius * (0.06 if fine else 2.0)
        row, probe = np.nonzero(depth < np.minimum(nearest, reach))
        count = np.bincount(
            row, depth[row, probe] < np.maximum(rough[near][row], 0) + layer.hard / 2, len(near)
        )
        weight = self._share[near][row] / np.maximum(count[row], 1)
        hard = required_clearance(layer, poses, layer.exactly(poses[[0, -1]]))
        parts = near[row], centres[probe], radii[probe], hard[near][row], weight
        return [_Probes(layer, *(p[some] for p in parts)) for some in batches(len(row), 15_000)]

    def cost(self, poses: Array) -> float:
        """The path's least-squares cost: duration, sideways slip, lack of clearance and straying.

        Also stores the residuals and their Jacobians at `poses`, for `normal_equations`.
        """
        spend(0.1 + len(poses) / 4000)
        shift, turn = moves(poses)
        heading = np.exp(1j * (poses[:-1, 2] + turn / 2))
        c = heading.real
        s = heading.imag
        zero = np.zeros(len(turn))
        lever = self._lever
        # Each link's residuals, and their derivatives by the six coordinates of its two poses.
        residuals = np.array([shift.real, lever * turn, shift.imag])
        slopes = np.array(
            [
                [-c, -s, shift.imag / 2, c, s, shift.imag / 2],
                [zero, zero, zero - lever, zero, zero, zero + lever],
                [s, -c, -shift.real / 2, -s, c, -shift.real / 2],
            ]
        )
        if (reverse := self._robot.reverse_speed) is not None:
            slower = self._robot.max_speed / reverse if reverse else 2 * np.sqrt(self._round.slip)
            residuals[0, shift.real < 0] *= slower
            slopes[0][:, shift.real < 0] *= slower
        weights = [1.0, 1.0, self._round.slip]
        if self._robot.apart:
            longer = (np.abs(residuals[:2]) ** _NORM).sum(axis=0) ** (1 / _NORM) + 1e-12
            shares = (residuals[:2] / longer) ** (_NORM - 1)
            residuals = np.vstack([residuals, longer])
            slopes = np.concatenate([slopes, (shares[:, None] * slopes[:2]).sum(axis=0)[None]])
            even = _LIMITED_EVENNESS if is_acceleration_limited(self._robot) else _EVENNESS
            weights = [even, even, self._round.slip, 1 - even]
        scale = np.sqrt(np.array(weights)[:, None] / self.spacing)
        self._links = residuals * scale, slopes * scale[:, None]

        self._points: list[tuple[Array, Array, Array]] = []
        for layer, pose, centre, radius, hard, weight in self._probes:
            spend(0.15 + len(pose) / 10_000)
            arm = centre * np.exp(1j * poses[:, 2])[pose]
            depth, inward = layer.field.nearest(places(poses)[pose] + arm)
            terms = (
                (hard + self.radius / 60, self._round.hard),
                (hard + layer.soft - layer.hard, _SOFT_WEIGHT),
            )
            for level, factor in terms:
                shortfall = level + radius - depth
                which = np.flatnonzero(shortfall > 0)
                root = np.sqrt(factor * weight[which]) / (layer.soft - layer.hard)
                self._add(pose[which], root * shortfall[which], -root * inward[which], arm[which])
        if len(
            which := np.flatnonzero(np.abs(stray := places(poses) - self._anchor) > self._leash)
        ):
            root = np.sqrt(_TETHER * self._share[which]) / self._leash
            length = np.abs(stray[which])
            self._add(
                which, root * (length - self._leash), root * stray[which] / length, 0 * stray[which]
            )
        return float(np.square(self._links[0]).sum() + sum(r @ r for _, r, _ in self._points))

    def _add(self, pose: Array, residual: Array, slope: Array, arm: Array) -> None:
        """Store least-squares residuals that each depend on one body point, with their Jacobians.

        `pose` indexes each residual's pose, `arm` is the point's complex offset from the axle, and
        `slope` the residual's gradient by the point's position.
        """
        self._points.append(
            (pose, residual, np.array([slope.real, slope.imag, (arm.conj() * slope).imag]))
        )

    def normal_equations(self) -> tuple[Array, Array]:
        """The Gauss-Newton system at the poses last given to `cost`: J'J's lower bands, and J'r."""
        residuals, slopes = self._links
        count = len(self.spacing) + 1
        spend(0.1 + count / 4000)
        band = np.zeros((6, count, 3))
        gradient = np.zeros((count, 3))
        products, pulls = (
            np.einsum("rik,rjk->ijk", slopes, slopes),
            np.einsum("rik,rk->ki", slopes, residuals),
        )
        gradient[:-1] += pulls[:, :3]
        gradient[1:] += pulls[:, 3:]
        for j in range(6):
            band[: 6 - j, j // 3 : count - 1 + j // 3, j % 3] += products[j:, j]
        for pose, residual, slope in self._points:
            spend(0.03 + len(pose) / 20_000)
            for j in range(3):
                gradient[:, j] += np.bincount(pose, slope[j] * residual, count)
                for i in range(j, 3):
                    band[i - j, :, j] += np.bincount(pose, slope[i] * slope[j], count)
        return band.reshape(6, -1), gradient.ravel()
