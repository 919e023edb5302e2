"""The baseline "rps": the installed simulator's own barrier certificate for unicycles.

It is the pairwise CBF-QP of Wang, Ames and Egerstedt (IEEE T-RO, 2017), on discs round the points
ahead of the axles. It knows nothing of the safe set, the bodies or the obstacles.
"""

import warnings
from typing import Any

from ecbf.errors import ArgumentError, NoAnswerError
from ecbf.model.arguments import positive
from shapes.arguments import Array


class rps:  # lower case, because records name a method after its class
    """The simulator's certificate as a whole filter.

    Settings that are left out take the simulator's defaults, which differ between its versions.
    """

    def __init__(
        self,
        barrier_gain: float | None = None,
        safety_radius: float | None = None,
        projection_distance: float | None = None,
    ) -> None:
        """Create the Robotarium simulator's unicycle barrier certificate. None keeps a default."""
        given = {
            "barrier_gain": barrier_gain,
            "safety_radius": safety_radius,
            "projection_distance": projection_distance,
        }
        settings = {name: positive(name, v) for name, v in given.items() if v is not None}
        self._certificate = _factory()(**settings)

    def __call__(self, dxu: Array, x: Array) -> Array:
        """Filter 2 x N commands at poses `x` by the simulator's CBF-QP, or raise NoAnswerError."""
        if dxu.shape[1] < 2:  # there is no pair, and the older simulators fail on that
            return dxu
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                safe = self._certificate(dxu, x)
            except (ValueError, ArithmeticError) as error:  # from cvxopt, before 2.x
                raise NoAnswerError(f"its QP failed with {error}") from error
        if any("QP failed" in str(warning.message) for warning in caught):
            raise NoAnswerError("its QP failed")
        return safe


def _factory() -> Any:
    """The installed simulator's function that creates a unicycle barrier certificate."""
    try:
        from rps.utilities import barrier_certificates as module
    except ImportError as error:
        raise ArgumentError(f"method 'rps' needs the Robotarium simulator: {error}") from error
    newer = getattr(module, "create_uni_barrier_certificate", None)
    return newer or module.create_unicycle_barrier_certificate
