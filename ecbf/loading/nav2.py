"""A robot's limits from a Nav2 parameter file. `shapes.load_shape` reads its body."""

import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ecbf.arguments import positive
from ecbf.errors import ArgumentError, AssumptionWarning
from ecbf.model.robot import Unicycle

_MOST_BYTES, _DEPTH = 1_000_000, 4
_LIMITS = ("speed", "turn_rate", "acceleration", "turn_acceleration")
_SMOOTHER = {  # its defaults, each for (x, y, theta)
    "max_velocity": [0.5, 0.0, 2.5],
    "min_velocity": [-0.5, 0.0, -2.5],
    "max_accel": [2.5, 0.0, 3.2],
    "max_decel": [-2.5, 0.0, -3.2],
}
_CONTROLLERS = {  # of DWB, MPPI and regulated pure pursuit
    "speed": ("max_vel_x", "max_speed_xy", "vx_max", "desired_linear_vel"),
    "turn_rate": ("max_vel_theta", "wz_max"),
    "acceleration": ("acc_lim_x", "decel_lim_x", "ax_max", "ax_min"),
    "turn_acceleration": ("acc_lim_theta", "decel_lim_theta", "az_max", "max_angular_accel"),
}
_NEGATIVE = ("min_velocity", "max_decel", "decel_lim_x", "decel_lim_theta", "ax_min")


def load_robot(path: str | os.PathLike[str]) -> Unicycle:
    """The robot that a Nav2 parameter file describes.

    A command passes the controller and then the velocity smoother, so the tightest of their limits
    holds. A smoother that leaves a limit out has Nav2's default for it. Of speeding up and slowing
    down the lesser counts. The forward speed counts for reverse too, with a warning if the smoother
    would cut that. The time step is one over `controller_frequency`.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"load_robot takes the path of a file, not {path!r:.60}")
    path = Path(path)
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ArgumentError(f"it is larger than the limit of {_MOST_BYTES:,} bytes")
        return _robot(yaml.safe_load(path.read_bytes()))
    except (OSError, yaml.YAMLError, RecursionError, ValueError) as error:
        raise ArgumentError(f"{path}: {' '.join(str(error).split())}") from None


def _robot(document: Any) -> Unicycle:
    found: dict[str, list[float]] = {limit: [] for limit in _LIMITS}
    reverse = math.inf
    for node in _nodes(document, "velocity_smoother", set()):
        for key, default in _SMOOTHER.items():
            values, limits = node.get(key, default), _LIMITS[:2] if "vel" in key else _LIMITS[2:]
            if not isinstance(values, list) or len(values) not in (3, 6):
                raise ArgumentError(f"{key} must be a list of x, y and theta")
            for limit, value in zip(limits, (values[0], values[-1]), strict=True):
                if (key, limit) == ("min_velocity", "speed"):
                    reverse = min(reverse, 0.0 if value == 0 else _size(key, value))
                else:
                    found[limit].append(_size(key, value))
    frequency = 20.0
    for node in _nodes(document, "controller_server", set()):
        frequency = _size("controller_frequency", node.get("controller_frequency", frequency))
        names = node.get("controller_plugins", ["FollowPath"])
        for name in names if isinstance(names, list) else ():
            outer = node.get(name) if isinstance(name, str) else None
            inner = outer.get("primary_controller") if isinstance(outer, dict) else None
            for plugin in (each for each in (outer, inner) if isinstance(each, dict)):
                for limit, keys in _CONTROLLERS.items():
                    found[limit] += [_size(key, plugin[key]) for key in keys if key in plugin]
    if not (found["speed"] and found["turn_rate"]):
        raise ArgumentError(
            "it has no velocity_smoother, and no controller that limits v and omega"
        )
    tightest: dict[str, Any] = {limit: min(values, default=None) for limit, values in found.items()}
    if reverse < tightest["speed"]:
        warnings.warn(
            f"the velocity smoother holds reverse to {reverse:g} m/s, but the filter may ask for "
            f"{tightest['speed']:g}. The guarantee needs a robot that does as it is told",
            AssumptionWarning,
            stacklevel=3,
        )
    return Unicycle.with_limits(time_step=1 / frequency, **tightest)


def _nodes(tree: Any, name: str, seen: set[int], depth: int = _DEPTH) -> Iterator[dict[Any, Any]]:
    """The parameters of each node of this name, in any namespace."""
    if isinstance(tree, dict) and depth and id(tree) not in seen:
        seen.add(id(tree))
        for key, inner in tree.items():
            if str(key).rpartition("/")[2] != name:
                yield from _nodes(inner, name, seen, depth - 1)
            elif isinstance(inner, dict) and isinstance(inner.get("ros__parameters"), dict):
                yield inner["ros__parameters"]


def _size(key: str, value: Any) -> float:
    """Nav2 writes a deceleration as a negative number. YAML 1.1 takes 1e-1 for text."""
    try:
        number = float(value) if not isinstance(value, bool) else None
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise ArgumentError(f"{key} must be a number")
    if key in _NEGATIVE and not number < 0:
        raise ArgumentError(f"{key} must be negative, as in Nav2, not {number}")
    return positive(key, -number if key in _NEGATIVE else number)
