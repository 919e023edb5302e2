"""Theorem 2's sum-of-squares (SOS) program as a semidefinite program, by cvxopt's cone solver.

    minimise |u - target|^2   so that   p(y) + gain(y) . u - s(y) h(y)  and  s(y)  are SOS

In: an `SosProgram`, in any dimension. Out: the input u with verified Gram matrices, or a
SolverError. A polynomial is represented by its values at fixed interpolation nodes in the cube [-1,
1]^n. All the algebra is then one set of matrices, which `SosBasis` computes once.
"""

import itertools
import math
from typing import NamedTuple

import cvxopt
import cvxopt.solvers
import numpy as np
from scipy.linalg import null_space, qr

from ecbf.errors import ArgumentError, SolverError
from ecbf.model.arguments import whole
from ecbf.solvers.program import Program, solve_each
from shapes.arguments import Array

_OPTIONS = {"show_progress": False, "abstol": 1e-7, "reltol": 1e-6, "feastol": 1e-7}
# The least eigenvalue required of a Gram matrix, so that it is still semidefinite after rounding.
_DEFINITE = 1e-6
# The largest order of a Gram matrix that is accepted. The solver's time grows steeply with it.
_LARGEST_GRAM = 40
# The initial slacks and dual variables along each cone's axis, for data scaled to about one.
_START = 0.3


def _powers(dimension: int, degree: int) -> Array:
    """The exponents of all monomials up to `degree`, as (monomials x dimension)."""
    picks = itertools.combinations_with_replacement(range(dimension + 1), degree)
    return np.array([[pick.count(axis + 1) for axis in range(dimension)] for pick in picks])


def _monomials(points: Array, degree: int) -> Array:
    """The values of all monomials up to `degree`, as (points x monomials)."""
    return np.prod(points[:, None, :] ** _powers(points.shape[1], degree), axis=2)


def _squares(monomials: Array) -> Array:
    """The matrix that maps a flattened Gram matrix to its polynomial's values at the points."""
    return (monomials[:, :, None] * monomials[:, None, :]).reshape(len(monomials), -1)


def _symmetric(size: int) -> Array:
    """The matrix that maps the entries of an upper triangle to the flattened symmetric matrix."""
    i, j = np.triu_indices(size)
    matrix = np.zeros((size, size, len(i)))
    matrix[i, j, np.arange(len(i))] = matrix[j, i, np.arange(len(i))] = 1
    return matrix.reshape(size * size, -1)


class SosBasis:
    """The interpolation nodes and constant matrices of SOS programs of one dimension and degree."""

    def __init__(self, dimension: int, degree: int, h_degree: int, multiplier: int | None) -> None:
        """Choose interpolation nodes, and precompute the maps between values and Gram matrices.

        `degree`, `h_degree` and `multiplier` are the degrees of the extent function, the safe set's
        h and the SOS multiplier (None for a default). Raises ArgumentError if they are too high.
        """
        degree = max(degree, h_degree)
        matching = (degree + degree % 2 - h_degree) // 2 * 2
        if multiplier is None:
            multiplier = max(matching, 2 if h_degree > 2 else 0)
        elif whole("multiplier_degree", multiplier, 0, 16) % 2:
            raise ArgumentError(f"multiplier_degree must be even, not {multiplier}")
        if h_degree % 2:  # s h has an odd degree, so it cannot be the leading term of an SOS
            multiplier = min(multiplier, matching)
        self.multiplier_degree = multiplier
        half = (max(degree, multiplier + h_degree) + 1) // 2
        self.sizes = [math.comb(dimension + d, d) for d in (half, multiplier // 2)]
        if self.sizes[0] > _LARGEST_GRAM:
            raise ArgumentError(
                f"these degrees need a Gram matrix of size {self.sizes[0]}, over the limit of "
                f"{_LARGEST_GRAM}. Lower them, or use method 'sampled'"
            )

        # From many random points, pivoted QR picks nodes on which interpolation is well
        # conditioned.
        count = math.comb(dimension + 2 * half, dimension)
        points = np.cos(np.random.default_rng(0).uniform(0, np.pi, (20 * count, dimension)))
        self.nodes = points[qr(_monomials(points, 2 * half).T, pivoting=True)[-1][:count]]

        self.gram_values = _squares(_monomials(self.nodes, half))
        self.s_values = _squares(_monomials(self.nodes, multiplier // 2))
        symmetric, self.s_matrix = (_symmetric(size) for size in self.sizes)
        self.to_gram = np.linalg.pinv(self.gram_values)
        self.free_gram = symmetric @ null_space(self.gram_values @ symmetric)
        self._half = half

    def weights(self, point: Array) -> Array:
        """The weights that interpolate a polynomial at `point` from its values at the nodes."""
        return _squares(_monomials(point[None], self._half))[0] @ self.to_gram


class SosProof(NamedTuple):
    """A verified answer: the input, and the Gram matrices of the two sums of squares."""

    u: Array
    gram: Array
    multiplier: Array


class SosProgram(NamedTuple):
    """One SOS program. `linear` has the target and input bounds; p, gain and h are node values."""

    basis: SosBasis
    linear: Program
    p: Array
    gain: Array
    h: Array


def solve(program: SosProgram) -> SosProof:
    """Find the input nearest to the nominal one that has a sum-of-squares safety certificate.

    Returns it with its verified Gram matrices, or raises SolverError.
    """
    basis, (target, rows, scale, max_norm), p, gain, h = program
    size = np.abs(p).max() + scale * np.abs(gain).max()
    scaled = SosProgram(basis, program.linear, p / size, gain / size, h / np.abs(h).max())
    try:
        u, gram, multiplier, converged = _minimise(scaled)
    except Exception as error:  # cvxopt raises several kinds, often on an infeasible program
        raise SolverError(f"cvxopt failed: {type(error).__name__}: {error}", program) from error

    # An interior-point method stops just short of a feasible target: try the proof on it too.
    at_target = gram + (basis.to_gram @ scaled.gain @ (target - u)).reshape(gram.shape)
    proofs = [(SosProof(target, at_target, multiplier), 0.0)]
    if converged:  # without convergence, u may be safe but far from the nearest safe input
        proofs.append((SosProof(u, gram, multiplier), 1e-6))
    for proof, slack in proofs:
        within = (rows.G @ proof.u <= rows.h + slack * scale).all() and (
            max_norm is None or np.linalg.norm(proof.u) <= max_norm * (1 + slack)
        )
        if within and _proves(scaled, proof):
            return SosProof(proof.u, proof.gram * size, multiplier * size / np.abs(h).max())
    raise SolverError("no valid SOS certificate was found: the program may be infeasible", program)


def _proves(program: SosProgram, proof: SosProof) -> bool:
    """Whether `proof`'s Gram matrices certify that `p + gain u - s h` and `s` are sums of squares.

    Both must be positive semidefinite, the first by enough to absorb the equation's residual.
    """
    basis, _, p, gain, h = program
    if not all(np.isfinite(part).all() for part in proof):
        return False
    wanted = p + gain @ proof.u - h * (basis.s_values @ proof.multiplier.ravel())
    residual = np.linalg.norm(basis.to_gram @ (wanted - basis.gram_values @ proof.gram.ravel()))
    least, least_of_s = (np.linalg.eigvalsh(matrix)[0] for matrix in proof[1:])
    return bool(least >= residual and least_of_s >= 0)


def _minimise(program: SosProgram) -> tuple[Array, Array, Array, bool]:
    """Solve an SOS program by cvxopt. Returns u, both Gram matrices, and whether it converged.

    The unknowns are u / scale, the multiplier's Gram matrix, and the components of the main Gram
    matrix that its polynomial leaves free.
    """
    basis, (target, rows, scale, max_norm), p, gain, h = program
    inputs = len(target)
    free = basis.free_gram.shape[1]
    s_part = -h[:, None] * (basis.s_values @ basis.s_matrix)
    gram = np.hstack([basis.to_gram @ np.hstack([gain * scale, s_part]), basis.free_gram])
    multiplier = np.zeros((len(basis.s_matrix), gram.shape[1]))
    multiplier[:, inputs : gram.shape[1] - free] = basis.s_matrix
    select = np.eye(inputs, gram.shape[1])
    offset = basis.to_gram @ p

    blocks = [(rows.G @ select, rows.h / scale)]
    if max_norm is not None:
        blocks.append((np.pad(-select, [(1, 0), (0, 0)]), np.eye(inputs + 1)[0] * max_norm / scale))
    eyes = [np.eye(size).ravel() for size in basis.sizes]
    blocks += [(-gram, offset - _DEFINITE * eyes[0]), (-multiplier, -_DEFINITE * eyes[1])]
    cones = [] if max_norm is None else [inputs + 1]
    dims = {"l": len(rows.h), "q": cones, "s": basis.sizes}

    G, limits = (np.concatenate(part) for part in zip(*blocks, strict=True))
    matrices = map(cvxopt.matrix, (select.T @ select, -target / scale @ select, G, limits))
    options = {**_OPTIONS, "maxiters": 40, "refinement": 0}
    axis = np.concatenate([*(np.eye(n)[0] for n in cones), *eyes])
    ones = np.ones(len(rows.h))
    slacks, duals = (np.append(first * ones, _START * axis) for first in (1.0, _START**2))
    start = {"s": cvxopt.matrix(slacks), "z": cvxopt.matrix(duals)}
    result = cvxopt.solvers.coneqp(
        *matrices, dims, initvals=start, kktsolver="chol", options=options
    )
    x = np.array(result["x"], dtype=float).ravel()
    big, small = basis.sizes
    span = 1 + target @ target / scale**2
    return (
        x[:inputs] * scale,
        (offset + gram @ x).reshape(big, big),
        (multiplier @ x).reshape(small, small),
        bool(result["gap"] < 1e-4 * span and result["dual infeasibility"] < 1e-4),
    )


def solve_all(programs: list[SosProgram]) -> list[Array | SolverError]:
    """Solve each sum-of-squares program. Returns its safe input, or a SolverError, for each."""
    return solve_each(lambda program: solve(program).u, programs)
