"""The paper's two extent-compatible CBF filters, for any control-affine `System`.

In: a nominal input and a state. Out: the nearest safe input, from a CBF-QP (Theorem 3) or a
sum-of-squares program (Theorem 2).

These filters use the same theorems and solvers as the Robotarium certificate. They have no safety
shield or backup controller, since a general system cannot simply stop. So the guarantee is the
paper's: it holds in continuous time, while the program is feasible. Otherwise they raise an error.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.general.system import System
from ecbf.methods.sampled import Theorem3
from ecbf.methods.sos import Theorem2
from ecbf.model.arguments import floats, number, positive
from ecbf.model.constraints import LinearConstraints, stack
from ecbf.solvers import interior, semidefinite
from ecbf.solvers.program import Program
from shapes.arguments import Array

LinearBounds = tuple[ArrayLike, ArrayLike]


class _Filter:
    """What both filters share: the input bounds, and the call that adds them when violated."""

    def __init__(self, system: System, max_norm: float | None, bounds: LinearBounds | None) -> None:
        """Validate and store the system and the input bounds `|u| <= max_norm` and `G u <= h`."""
        if not isinstance(system, System):
            raise ArgumentError(f"system must be an ecbf.System, not {system!r:.60}")
        self.system = system
        self.status = ""
        """After a call, `"nominal"` if the input was returned unchanged, or else `"filtered"`."""
        self._max_norm = None if max_norm is None else positive("max_norm", max_norm)
        self._bounds = None
        if bounds is not None:
            G = floats("the matrix of bounds", bounds[0], None, None)
            self._bounds = LinearConstraints(G, floats("the vector of bounds", bounds[1], len(G)))

    def __call__(self, u: ArrayLike, x: ArrayLike) -> Array:
        """The safe input, of shape (m,), nearest to `u` at the state `x`, of shape (n,).

        Raises:
            SolverError: If no safe input is found.
        """
        self.status = ""
        target = floats("u", u, self._bounds.G.shape[1] if self._bounds else None)
        solve, size = self._pose(floats("x", x, None), target)
        limits = self._bounds
        free = LinearConstraints(np.zeros((0, len(target))), np.zeros(0))
        rows = np.zeros(len(limits.h) if limits else 0, bool)
        max_norm = None
        # Solvers measure their errors against the size of the solution, and a far larger bound
        # would swamp that. So each input bound is added only once a solution has violated it.
        while True:
            posed = LinearConstraints(limits.G[rows], limits.h[rows]) if limits else free
            answer = solve(Program(target, posed, size, max_norm))
            broken = (limits.G @ answer > limits.h) & ~rows if limits else rows
            too_long = not max_norm and np.linalg.norm(answer) > (self._max_norm or np.inf)
            if not (broken.any() or too_long):
                break
            rows = rows | broken
            max_norm = self._max_norm if too_long else max_norm
            if limits:
                size = max(size, _size(target, LinearConstraints(limits.G[rows], limits.h[rows])))
        self.status = "nominal" if answer is target else "filtered"
        return answer.copy()

    def _pose(self, x: Array, target: Array) -> tuple[Callable[[Program], Array], float]:
        """Pose the CBF program at the state `x`, for the nominal input `target`.

        Returns a function that solves it under the input bounds of a `Program`, and the expected
        magnitude of the solution.
        """
        raise NotImplementedError


def _size(target: Array, rows: LinearConstraints) -> float:
    """The expected magnitude of a QP's solution, for scaling the solver's tolerances.

    It is that of the nominal input `target`, or of the least input that meets the most demanding
    single constraint of `rows`, whichever is larger. It is 1 if both are zero.
    """
    lengths = np.linalg.norm(rows.G, axis=1)
    firm = lengths > 1e-3 * lengths.max(initial=0.0)
    return (
        max(float(np.abs(target).max()), float((-rows.h[firm] / lengths[firm]).max(initial=0.0)))
        or 1.0
    )


class SampledFilter(_Filter):
    """The sampling-based CBF-QP of the paper's Theorem 3, for any control-affine system.

    None of the theorem's constants is computed, so the guarantee holds only if those given are
    valid.

    Args:
        system: The dynamics, the extent and the safe set.
        boundary: A function from the state `x` to (K, d) samples of the extent's boundary.
        tau: The sample spacing: no boundary point is farther than `tau / 2` from a sample.
        A: A Lipschitz constant of `h`.
        B: A Lipschitz constant in `y` of `dE/dt`, over all inputs within the bounds.
        gamma: The class-K gain.
        max_norm: The paper's `M`, for the input bound `|u| <= M`.
        bounds: `(G, h)`, for the input bounds `G u <= h`.
    """

    def __init__(
        self,
        system: System,
        boundary: Callable[[Array], ArrayLike],
        *,
        tau: float,
        A: float,
        B: float,
        gamma: float,
        max_norm: float | None = None,
        bounds: LinearBounds | None = None,
    ) -> None:
        """Set up a CBF-QP on samples of the body's boundary. Needs `max_norm`, `bounds` or both."""
        super().__init__(system, max_norm, bounds)
        if max_norm is None and bounds is None:
            raise ArgumentError("B holds for bounded inputs only: give max_norm, bounds or both")
        self._boundary = boundary
        self.theorem = Theorem3(gamma, A, B, tau)

    def rows(self, x: ArrayLike, inputs: int) -> LinearConstraints:
        """The CBF constraints `G u <= h` at state `x`, one per boundary sample; u has `inputs`."""
        state = floats("x", x, None)
        y = floats("boundary(x)", self._boundary(state), None, self.system.dimension)
        h = floats("h(y)", self.system.h(y), len(y))
        return self.theorem.rows(*self.system.extent_rate(state, y, inputs), h)

    def _pose(self, x: Array, target: Array) -> tuple[Callable[[Program], Array], float]:
        """Pose the CBF-QP at the state `x`, for the nominal input `target`.

        Returns a function that solves it under given input bounds, and the solution's likely size.
        """
        rows = self.rows(x, len(target))
        return lambda p: interior.solve(p._replace(rows=stack([rows, p.rows]))), _size(target, rows)


class SosFilter(_Filter):
    """The sum-of-squares filter of the paper's Theorem 2, for `E` and `h` polynomial in `y`.

    Args:
        system: The dynamics, the extent and the safe set.
        alpha1: The class-K gain on `E`.
        alpha2: The class-K gain on `h`.
        size: The extent's approximate half-width: one number, or one for each dimension.
        center: A function from the state `x` to the extent's approximate centre. By default it is
            the first d states. `size` and `center` affect only the numerical conditioning.
        margin: The amount by which the paper's inequality must hold.
        multiplier_degree: The degree of the SOS multiplier `s(y)`, which must be even.
        max_norm: The paper's `M`, for the input bound `|u| <= M`.
        bounds: `(G, h)`, for the input bounds `G u <= h`.
    """

    def __init__(
        self,
        system: System,
        *,
        alpha1: float,
        alpha2: float,
        size: ArrayLike = 1.0,
        center: Callable[[Array], ArrayLike] | None = None,
        margin: float = 0.0,
        multiplier_degree: int | None = None,
        max_norm: float | None = None,
        bounds: LinearBounds | None = None,
    ) -> None:
        """Set up a sum-of-squares CBF filter. The system's `E` and `h` must be polynomials in y."""
        super().__init__(system, max_norm, bounds)
        if system.E_degree is None or system.h_degree is None:
            raise ArgumentError(
                "SosFilter needs E and h to be polynomials in y of known degree. "
                "SampledFilter takes any"
            )
        d = system.dimension
        basis = semidefinite.SosBasis(d, system.E_degree, system.h_degree, multiplier_degree)
        self.theorem = Theorem2(basis, alpha1, alpha2, number("margin", margin))
        sizes = floats("size", np.resize(size, d) if np.ndim(size) == 0 else size, d)
        self._offsets = basis.nodes * [positive("size", value) for value in sizes]
        self._center = center or (lambda x: x[:d])
        # The SOS proof is about the polynomials that interpolate the nodes. One extra point tests
        # that E and h really have the stated degrees.
        self._extra = sizes * np.linspace(0.31, 0.77, d)
        self._weights = basis.weights(self._extra / sizes)

    def _pose(self, x: Array, target: Array) -> tuple[Callable[[Program], Array], float]:
        """Pose the sum-of-squares CBF program at the state `x`, for the nominal input `target`.

        Returns a function that solves it under given input bounds, and the solution's likely size.
        Raises ArgumentError if E or h does not have its stated polynomial degree.
        """
        system = self.system
        y = floats("center(x)", self._center(x), system.dimension) + [*self._offsets, self._extra]
        E = floats("E(x, y)", system.E(x, y), len(y))
        h = floats("h(y)", system.h(y), len(y))
        for name, values in (("E", E), ("h", h)):
            if abs(self._weights @ values[:-1] - values[-1]) > 1e-7 * np.abs(values).max():
                raise ArgumentError(f"{name} is not a polynomial in y of the stated degree")
        drift, gain = system.extent_rate(x, y[:-1], len(target))

        def solve(limited: Program) -> Array:
            """The SOS-certified input nearest to the nominal one, within `limited`'s bounds."""
            return semidefinite.solve(self.theorem.program(limited, drift, gain, E[:-1], h[:-1])).u

        # The size of input that changes E as much as the other terms do, at the extent's scale.
        natural = np.abs(drift + self.theorem.alpha1 * E[:-1]).max() / (np.abs(gain).max() or 1.0)
        return solve, max(float(np.abs(target).max()), float(natural)) or 1.0
