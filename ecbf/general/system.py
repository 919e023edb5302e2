"""A control-affine system with an extent (a body), in any dimension: the filters' model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from ecbf.model.arguments import floats
from shapes.arguments import Array


@dataclass(frozen=True)
class System:
    """The system `dx/dt = f(x) + g(x) u`, with the body `E(x, y) <= 0` and safe set `h(y) >= 0`.

    With n states, m inputs and K points `y` of dimension d, `f(x)` has shape (n,), `g(x)` has shape
    (n, m), `h(y)` and `E(x, y)` have shape (K,), and `dE_dx(x, y)` has shape (K, n). The polynomial
    degrees in `y`, `E_degree` and `h_degree`, are needed only by `SosFilter`.
    """

    f: Callable[[Array], ArrayLike]
    g: Callable[[Array], ArrayLike]
    h: Callable[[Array], ArrayLike]
    E: Callable[[Array, Array], ArrayLike]
    dE_dx: Callable[[Array, Array], ArrayLike]
    dimension: int
    E_degree: int | None = None
    h_degree: int | None = None

    @classmethod
    def from_sympy(
        cls, x: Sequence[Any], y: Sequence[Any], *, f: Any, g: Any, h: Any, E: Any
    ) -> "System":
        """Build a system from sympy expressions in the state `x` and a workspace point `y`.

        The dynamics are `dx/dt = f + g u`, the safe set is `h(y) >= 0` and the body `E(x, y) <= 0`.

        The gradient `dE_dx` and the polynomial degrees are derived from the expressions.
        """
        import sympy  # slow to import, and not needed otherwise

        x, y = list(x), list(y)
        f = sympy.Matrix(f)
        g = sympy.Matrix(g)
        h = sympy.sympify(h)
        E = sympy.sympify(E)
        if f.shape != (len(x), 1) or g.rows != len(x):
            raise ArgumentError(f"f and g need {len(x)} rows, but are {f.shape} and {g.shape}")
        for name, expression, allowed in (("f", f, x), ("g", g, x), ("h", h, y), ("E", E, x + y)):
            if strays := sorted(map(str, expression.free_symbols - set(allowed))):
                raise ArgumentError(f"{name} may depend on {allowed}, but not on {strays}")

        def columns(*expressions: Any) -> Callable[[Array, Array], Array]:
            """Compile expressions to a function of (state, points), with one column for each."""
            function = sympy.lambdify([x, y], expressions, cse=True)
            return lambda state, points: np.column_stack(
                [np.broadcast_to(column, len(points)) for column in function(state, points.T)]
            )

        def degree(expression: Any) -> int | None:
            """The total degree in y, or None if the expression is not a polynomial in y."""
            return int(sympy.total_degree(expression, *y)) if expression.is_polynomial(*y) else None

        h_of, E_of = columns(h), columns(E)
        return cls(
            f=sympy.lambdify([x], list(f)),
            g=sympy.lambdify([x], g),
            h=lambda points: h_of(np.zeros(len(x)), points)[:, 0],
            E=lambda state, points: E_of(state, points)[:, 0],
            dE_dx=columns(*(E.diff(symbol) for symbol in x)),
            dimension=len(y),
            E_degree=degree(E),
            h_degree=degree(h),
        )

    def extent_rate(self, x: Array, y: Array, inputs: int) -> tuple[Array, Array]:
        """The Lie derivatives of the extent function E at the state `x`, for K points `y`.

        Returns `drift` (K,) and `gain` (K, `inputs`), where `dE/dt = drift + gain u`.
        """
        slope = floats("dE_dx(x, y)", self.dE_dx(x, y), len(y), len(x))
        f = floats("f(x)", self.f(x), len(x))
        g = floats("g(x)", self.g(x), len(x), inputs)
        return slope @ f, slope @ g
