"""Reading a robot's velocity and acceleration limits from a Nav2 parameter file.

In: the YAML file. Out: a `Unicycle`. The footprint is read separately, by `shapes.load_shape`. The
keys and defaults are those of Nav2's source as of August 2026. Older key names are read too.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ecbf.errors import ArgumentError, AssumptionWarning
from ecbf.loading.ros_parameters import nodes_named
from ecbf.model.arguments import flag, positive
from ecbf.model.robot import Unicycle

_MOST_BYTES = 1_000_000  # the largest file that is parsed, which bounds the time and the memory
_SPEED, _TURN, _ACCELERATION, _TURN_ACCELERATION = (
    "speed",
    "turn_rate",
    "acceleration",
    "turn_acceleration",
)
_REVERSE, _RADIUS = "reverse_speed", "turning_radius"
_DEFAULT = "Nav2's default for "

# Velocity smoother key -> the limits that its first and its last entry set, and Nav2's default.
_SMOOTHER = {
    "max_velocity": (_SPEED, _TURN, [0.5, 0.0, 2.5]),
    "min_velocity": (_REVERSE, _TURN, [-0.5, 0.0, -2.5]),
    "max_accel": (_ACCELERATION, _TURN_ACCELERATION, [2.5, 0.0, 3.2]),
    "max_decel": (_ACCELERATION, _TURN_ACCELERATION, [-2.5, 0.0, -3.2]),
}
# A plugin's key -> the limit that it sets, and Nav2's default if one applies.
_Keys = dict[str, tuple[str, float | None]]
_DYNAMIC_WINDOW: _Keys = {  # pure pursuit's defaults for these hold only with use_dynamic_window
    "max_angular_vel": (_TURN, 2.5),
    "min_angular_vel": (_TURN, -2.5),
    "max_linear_accel": (_ACCELERATION, 2.5),
    "max_linear_decel": (_ACCELERATION, -2.5),
    "max_angular_decel": (_TURN_ACCELERATION, -3.2),
}
# A substring of a controller plugin's name -> that plugin's keys.
_PLUGINS: dict[str, _Keys] = {
    "DWB": {
        "max_vel_x": (_SPEED, None),
        "min_vel_x": (_REVERSE, None),
        "max_speed_xy": (_SPEED, None),
        "max_vel_theta": (_TURN, None),
        "acc_lim_x": (_ACCELERATION, None),
        "decel_lim_x": (_ACCELERATION, None),
        "acc_lim_theta": (_TURN_ACCELERATION, None),
        "decel_lim_theta": (_TURN_ACCELERATION, None),
    },
    "MPPI": {
        "vx_max": (_SPEED, 0.5),
        "vx_min": (_REVERSE, -0.35),
        "wz_max": (_TURN, 1.9),
        "ax_max": (_ACCELERATION, 3.0),
        "ax_min": (_ACCELERATION, -3.0),
        "az_max": (_TURN_ACCELERATION, 3.5),
    },
    "PurePursuit": {
        "max_linear_vel": (_SPEED, 0.5),
        "desired_linear_vel": (_SPEED, None),
        "max_angular_accel": (_TURN_ACCELERATION, 3.2),
        **_DYNAMIC_WINDOW,
    },
    "Graceful": {"v_linear_max": (_SPEED, 0.5), "v_angular_max": (_TURN, 1.0)},
    "RotationShim": {"max_angular_accel": (_TURN_ACCELERATION, 3.2)},
}
# The keys whose values Nav2 requires to be negative.
_NEGATIVE = (
    "min_velocity",
    "max_decel",
    "decel_lim_x",
    "decel_lim_theta",
    "min_angular_vel",
    "max_linear_decel",
    "max_angular_decel",
)


class Limit(NamedTuple):
    """One limit, and the parameter that it came from."""

    value: float
    source: str


def load_robot(
    path: str | os.PathLike[str], *, track_width: float | None = None, smoother: bool = True
) -> Unicycle:
    """Return the unicycle model, with its limits, that a Nav2 parameter file describes.

    A command passes through the controller and then the velocity smoother, so the tightest of their
    limits applies. A limit that the file omits takes Nav2's default, with a warning if that default
    is the tightest. The smaller of the acceleration and deceleration limits is used for both. A
    lower limit in reverse is kept, and so is the turning radius of an Ackermann motion model.
    The time step is `1 / controller_frequency`. `ecbf show FILE` lists each limit's source.

    Args:
        path: The Nav2 parameter file, in YAML.
        track_width: The distance between the wheels in metres, which the setting `wheel_error`
            needs. Nav2 has no such key.
        smoother: False if you start no velocity smoother. Nav2's bringup always starts one.
    """
    limits = read_limits(path, smoother=smoother)
    band = limits.pop("dead_band", None)
    if _REVERSE in limits and limits[_REVERSE].value >= limits[_SPEED].value:
        del limits[_REVERSE]
    messages = []
    if defaults := [
        f"{n}={v:g} is {source}" for n, (v, source) in limits.items() if _DEFAULT in source
    ]:
        messages.append(f"the file does not state every limit: {'; '.join(defaults)}")
    needs = "The guarantee needs a robot that does as it is told"
    if band:
        messages.append(f"{band.source} is a dead band, which bends slow commands. {needs}")
    for message in messages:
        warnings.warn(message, AssumptionWarning, stacklevel=2)
    values: dict[str, Any] = {name: limit.value for name, limit in limits.items()}
    return Unicycle.with_limits(
        time_step=1 / values.pop("frequency", 20.0), track_width=track_width, **values
    )


def read_limits(path: str | os.PathLike[str], *, smoother: bool = True) -> dict[str, Limit]:
    """Return {name: (value, source parameter)} for the motion limits in a Nav2 parameter file.

    Each is the smallest value that any controller, or with `smoother` any velocity smoother, sets.
    Names include "speed", "turn_rate" and "acceleration". A bad file raises ArgumentError.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"load_robot takes the path of a file, not {path!r:.60}")
    path = Path(path)
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ArgumentError(f"it is larger than the limit of {_MOST_BYTES:,} bytes")
        return _tightest(yaml.safe_load(path.read_bytes()), flag("smoother", smoother))
    except (OSError, yaml.YAMLError, RecursionError, ValueError) as error:
        raise ArgumentError(f"{path}: {' '.join(str(error).split())}") from None


def _tightest(document: Any, smoother: bool) -> dict[str, Limit]:
    """Return, by name, the smallest value of each motion limit in parsed Nav2 parameters.

    Controllers count, and with `smoother` velocity smoothers too. In a tie, a stated value is
    preferred to a default. Raises ArgumentError if no speed or no turn rate limit is found.
    """
    smoothers, servers = (
        nodes_named(document, n) for n in ("velocity_smoother", "controller_server")
    )
    found = [each for node in servers.items() for each in _controller_limits(*node)]
    if smoother and (smoothers or servers):
        nodes = (smoothers or {"/velocity_smoother": {}}).items()
        found += [each for node in nodes for each in _smoother_limits(*node)]
    tightest: dict[str, Limit] = {}
    for name, limit in sorted(found, key=_looseness):
        tightest.setdefault(name, limit)
    if not (_SPEED in tightest and _TURN in tightest):
        raise ArgumentError(
            "it has no velocity_smoother, and no controller that limits v and omega"
        )
    return dict(sorted(tightest.items()))


def _looseness(found: tuple[str, Limit]) -> tuple[float, bool]:
    name, (value, source) = found
    return -value if name == _RADIUS else value, _DEFAULT in source


def _smoother_limits(node: str, given: Mapping[str, Any]) -> Iterator[tuple[str, Limit]]:
    """Yield (name, limit) for each speed and acceleration limit of a Nav2 velocity smoother.

    `given` holds the parameters of the ROS node named `node`. A dead band is yielded too, if set.
    """
    for key, (first, last, default) in _SMOOTHER.items():
        source = f"{_DEFAULT * (key not in given)}{node[1:]}'s {key}"
        for name, value in zip((first, last), _ends(key, given.get(key, default)), strict=True):
            yield name, Limit(0.0 if (name, value) == (_REVERSE, 0) else _size(key, value), source)
    if band := max(map(abs, _ends("deadband_velocity", given.get("deadband_velocity", [0] * 3)))):
        yield "dead_band", Limit(band, f"{node[1:]}'s deadband_velocity")


def _controller_limits(node: str, given: Mapping[str, Any]) -> Iterator[tuple[str, Limit]]:
    """Yield (name, limit) for a Nav2 controller server's frequency and its plugins' motion limits.

    `given` holds the parameters of the ROS node named `node`.
    """
    if (key := "controller_frequency") in given:
        yield "frequency", Limit(_size(key, _number(key, given[key])), f"{node[1:]}'s {key}")
    names = given.get("controller_plugins", ["FollowPath"])
    for name in names if isinstance(names, list) else ():
        # The keys of a rotation shim's primary controller are beside the shim's own keys or, in
        # newer versions of Nav2, nested under `primary_controller`.
        primary = f"{name}.primary_controller"
        kinds = f"{given.get(f'{name}.plugin', '')} {given.get(primary, '')}"
        for prefix, kind in ((name, kinds), (primary, str(given.get(f"{primary}.plugin", "")))):
            for key, limit, value in _plugin_limits(given, prefix, kind):
                source = f"{_DEFAULT * (f'{prefix}.{key}' not in given)}{node[1:]}'s {prefix}.{key}"
                size = max(-value, 0.0) if limit == _REVERSE else _size(key, value)
                yield limit, Limit(size, source)
            yield from _steering_limits(given, prefix, f"{node[1:]}'s {prefix}")


def _steering_limits(
    given: Mapping[str, Any], prefix: str, whose: str
) -> Iterator[tuple[str, Limit]]:
    for key in ("allow_reversing", "allow_backward"):
        if str(given.get(f"{prefix}.{key}")).lower() == "false":
            yield _REVERSE, Limit(0.0, f"{whose}.{key}")
    for key, limit in (("max_vel_x_backwards", _REVERSE), ("min_turning_radius", _RADIUS)):  # TEB's
        if f"{prefix}.{key}" in given:
            value = _number(key, given[f"{prefix}.{key}"])
            yield limit, Limit(value and _size(key, value), f"{whose}.{key}")
    # MPPI names its motion model or, in newer versions, a plugin whose keys are under that name.
    model = str(given.get(f"{prefix}.motion_model", ""))
    if "ackermann" in f"{model} {given.get(f'{prefix}.{model}.plugin')}".lower():
        keys = [f"{group}.min_turning_r" for group in (model, "AckermannConstraints")]
        stated = [key for key in keys if f"{prefix}.{key}" in given]
        value = _number(stated[0], given[f"{prefix}.{stated[0]}"]) if stated else 0.2
        key = (stated or keys)[0]
        yield _RADIUS, Limit(value and _size(key, value), f"{_DEFAULT * (not stated)}{whose}.{key}")


def _plugin_limits(
    given: Mapping[str, Any], prefix: str, kind: str
) -> Iterator[tuple[str, str, float]]:
    """Yield (parameter name, limit's name, value) for a Nav2 controller plugin's motion limits.

    Each known parameter that `given` has under `prefix` is yielded. One that is absent gets Nav2's
    default, but only if it belongs to a plugin type that the text `kind` names.
    """
    for plugin, keys in _PLUGINS.items():
        for key, (limit, default) in keys.items():
            unused = (
                key in _DYNAMIC_WINDOW and given.get(f"{prefix}.use_dynamic_window") is not True
            )
            renamed = key == "max_linear_vel" and f"{prefix}.desired_linear_vel" in given
            if f"{prefix}.{key}" in given:
                value = _number(key, given[f"{prefix}.{key}"])
                if key != "max_speed_xy" or value >= 0:  # DWB reads a negative value as no limit
                    yield key, limit, value
            elif default and plugin in kind and not (unused or renamed):
                yield key, limit, default


def _ends(key: str, values: Any) -> tuple[float, float]:
    """Return the (v, omega) limits in a Nav2 list such as [x, y, theta]: its first and last entry.

    Raises ArgumentError, naming the parameter `key`, unless the list has 3 or 6 entries.
    """
    if not isinstance(values, list) or len(values) not in (3, 6):
        raise ArgumentError(f"{key} must be a list of x, y and theta")
    return _number(key, values[0]), _number(key, values[-1])


def _number(key: str, value: Any) -> float:
    """Convert a parameter to a float. Text is accepted, since YAML 1.1 parses 1e-1 as text."""
    try:
        return float(None if isinstance(value, bool) else value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ArgumentError(f"{key} must be a number") from None


def _size(key: str, value: float) -> float:
    """Return the magnitude of the Nav2 limit `key`. Raises ArgumentError if its sign is wrong.

    Nav2 writes decelerations and minimum velocities as negative numbers. MPPI's `ax_min` may have
    either sign.
    """
    if key in _NEGATIVE and not value < 0:
        raise ArgumentError(f"{key} must be negative, as in Nav2, not {value}")
    return positive(key, abs(value) if key in (*_NEGATIVE, "ax_min") else value)
