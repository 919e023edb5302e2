"""Other people's filters, to time ours against."""

import os
import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks.workloads import Calls, State, sampled_method
from ecbf.methods.sampled import extent_gain
from ecbf.model.robot import ROBOTARIUM
from ecbf.robotarium import simulator
from shapes import PolarLp


def cbfpy_calls(states: list[State]) -> dict[str, Calls]:
    """cbfpy on case study 2's rows, in its quickest settings. Empty if it is not installed."""
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu")
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cbfpy
        import jax
        import jax.numpy as jnp
    except ImportError:
        return {}

    method = sampled_method()
    room, body, theorem = method.safe_set, method.body, method.theorem
    assert isinstance(room, PolarLp)
    kappa, (long, wide) = room.kappa, room.sigma
    rows = np.vstack([-extent_gain(body, body.points), ROBOTARIUM.wheel_rows.G])
    margin = (theorem.B + theorem.gamma * theorem.A) * theorem.tau

    class Config(cbfpy.CBFConfig):
        """The rows are given as barriers whose L_g h are constant, which spares cbfpy the autodiff.

        The state is the pose and then two zeros, which the input drives.
        """

        def f(self, z: Any) -> Any:
            return jnp.zeros(5)

        def g(self, z: Any) -> Any:
            return jnp.eye(5)[:, 3:]

        def h_1(self, z: Any) -> Any:
            x, y, heading = jax.lax.stop_gradient(z[:3])
            spoke = 1 - 1j * kappa * (body.points * jnp.exp(1j * heading) + x + 1j * y)
            along, across = jnp.angle(spoke) / long, (jnp.abs(spoke) - 1) / wide
            h = kappa - (along**4 + across**4) ** 0.25
            return (
                jnp.concatenate([theorem.gamma * h - margin, ROBOTARIUM.wheel_rows.h])
                - rows @ z[3:]
            )

        def alpha(self, h: Any) -> Any:
            return h

    def call(function: Any, z: Any, dxi: Any) -> Any:
        return np.asarray(function(z, dxi))

    inputs = [(np.append(x, [0, 0]), u[:, 0] * [1, ROBOTARIUM.lookahead]) for u, x in states]
    settings: dict[str, Calls] = {}
    for backend, tolerance in (("elastiqp", 1e-3), ("elastiqp", 1e-5), ("qpax", 1e-3)):
        barrier = cbfpy.CBF.from_config(Config(n=5, m=2, backend=backend, solver_tol=tolerance))
        compiled = jax.jit(barrier.safety_filter)
        settings[f"{backend}, tolerance {tolerance:g}"] = [
            partial(call, compiled, *i) for i in inputs
        ]
    return settings


def rps_barrier() -> Any:
    """Simulator 2.x's own unicycle barrier, which knows only discs. None with an older one."""
    if simulator.version() != "2.x":
        return None
    from rps.utilities import barrier_certificates

    return barrier_certificates.create_uni_barrier_certificate_with_boundary()
