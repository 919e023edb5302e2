"""An adapter that hides how rps's versions differ: the 2020 PyPI release, 1.x and 2.x."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial, wraps
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ecbf.errors import ExperimentError
from shapes.arguments import Array

# Each kind of error, and the keys under which the simulator's versions count it.
_KINDS = {
    "collision": ("collision", "robots_too_close"),
    "outside the arena": ("boundary", "robots_outside_boundaries"),
    "wheel limit": ("actuator", "exceeded_actuator_limits"),
}
_ARGUMENTS = ("number_of_robots", "show_figure", "sim_in_real_time", "initial_conditions")


def _robotarium_class() -> Any:
    """Import and return rps's `Robotarium` class, or raise ExperimentError with advice."""
    try:
        from rps.robotarium import Robotarium
    except ImportError as error:
        raise ExperimentError(
            f"the Robotarium simulator cannot be imported ({error}). "
            "Install robotarium-python-simulator; the package named rps is something else"
        ) from error
    return Robotarium


def version() -> str:
    """The version of the simulator that `import rps` finds."""
    if hasattr(_robotarium_class(), "debug"):
        return "2.x"
    from rps import robotarium_abc

    code = getattr(robotarium_abc, "RobotariumABC", robotarium_abc).__init__
    has_offset = "collision_offset" in getattr(getattr(code, "__code__", None), "co_names", ())
    return "1.x" if has_offset else "0.0.0 (PyPI, 2020)"


def make_robotarium(start: Array, figure: bool, paced: bool, drive_in: bool) -> Any:
    """An rps Robotarium with robots at the poses `start` (3 x N).

    `figure` shows its window, and `paced` runs it in real time. With `drive_in`, rps 2.x drives the
    robots to the start instead of placing them there.
    """
    kind = _robotarium_class()
    options = {"number_of_robots": start.shape[1], "initial_conditions": start.copy()}
    options |= {"show_figure": figure, "sim_in_real_time": paced}
    if hasattr(kind, "debug") and not drive_in:
        options["skip_initialization"] = True
    return _constructed(kind, options)


def name_of(robots: Any) -> str:
    """The name that a record gives to the simulator of this Robotarium."""
    return "plain Euler steps" if isinstance(robots, Euler) else f"rps {version()}"


@contextmanager
def replacing(name: str, wrapper: Callable[..., Any]) -> Iterator[None]:
    """Temporarily patch a Robotarium method to call `wrapper(original, robots, ...)` instead."""
    kind = _robotarium_class()
    original = getattr(kind, name)
    inherited = name not in vars(kind)
    setattr(kind, name, wraps(original)(lambda *given, **named: wrapper(original, *given, **named)))
    try:
        yield
    finally:
        delattr(kind, name) if inherited else setattr(kind, name, original)


def with_a_figure() -> AbstractContextManager[None]:
    """A context in which a new Robotarium gets a substitute figure if rps fails to make its own.

    The 2020 PyPI release fails so on newer matplotlib. rps 2.x keeps its own figure.
    """

    def construct(original: Any, robots: Any, *arguments: Any, **options: Any) -> None:
        """Run the Robotarium's `original` constructor, and add a wanted figure if it fails to."""
        if version() == "2.x" or len(arguments) > len(_ARGUMENTS):
            with threadpool_limits(1):
                return original(robots, *arguments, **options)
        options |= dict(zip(_ARGUMENTS, arguments, strict=False))
        _constructed(partial(original, robots), options)
        if options.get("show_figure", True) and not axes_of(robots):
            from ecbf.robotarium.floor import new_axes

            robots.axes = new_axes()
            robots.figure = robots.axes.figure
        return None

    return replacing("__init__", construct)


def starting(drive_in: bool, nudge: Callable[[Array], Array]) -> AbstractContextManager[None]:
    """A context in which a new Robotarium's given start poses are replaced by `nudge(poses)`.

    rps 2.x drives the robots there if `drive_in`, and otherwise places them there at once.
    """

    def construct(original: Any, robots: Any, *arguments: Any, **options: Any) -> None:
        """Run the Robotarium's `original` constructor, with start poses changed by `nudge`."""
        if np.ndim(start := options.get("initial_conditions", ())) == 2:
            options["initial_conditions"] = nudge(np.array(start, dtype=float))
        elif len(arguments) == len(_ARGUMENTS) and np.ndim(arguments[-1]) == 2:
            arguments = (*arguments[:-1], nudge(np.array(arguments[-1], dtype=float)))
        if drive_in and "skip_initialization" in options and version() == "2.x":
            options["skip_initialization"] = False
        put = version() == "2.x" and not drive_in
        with replacing("initialize", _put_at_start) if put else nullcontext():
            original(robots, *arguments, **options)

    return replacing("__init__", construct)


def _put_at_start(_: Any, robots: Any, start: Array) -> None:
    """Replace 2.x's drive to the start by a jump. One step at rest initialises the sensors."""
    state = np.random.get_state()
    robots._poses = np.array(start, dtype=float)
    robots.get_poses()
    robots.step()
    np.random.set_state(state)


def _constructed(construct: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Construct a Robotarium, with no figure if the PyPI simulator's fails on newer matplotlib."""
    import matplotlib.pyplot as plt

    open_before = set(plt.get_fignums())
    # On a busy machine, BLAS threads can stretch the drive to the start from seconds to minutes.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*non-interactive")
        try:
            return construct(**options)
        except TypeError:
            if not (left := set(plt.get_fignums()) - open_before) or version() == "2.x":
                raise
            for number in left:
                plt.close(number)
            return construct(**options | {"show_figure": False})


def axes_of(robots: Any) -> Any:
    """The matplotlib axes on which the simulator draws the arena, or None if it has none."""
    return getattr(robots, "_axes_handle", None) or getattr(robots, "axes", None) or None


def sensor_walls(robots: Any) -> Array:
    """The M x 2 x 2 line segments that simulator 2.x's range sensors see."""
    segments = getattr(robots, "obstacles", None)
    return (
        segments
        if isinstance(segments, np.ndarray) and segments.shape[1:] == (2, 2)
        else np.zeros((0, 2, 2))
    )


def poses_now(robots: Any) -> Array | None:
    """The poses, even if `get_poses` was already called in this step. None if unavailable."""
    try:
        return np.array(robots.get_poses(), dtype=float)
    except AssertionError:
        return poses_kept(robots)


def poses_kept(robots: Any) -> Array | None:
    """A copy of the poses that the simulator holds, if any, without asking for them."""
    kept = getattr(robots, "_poses", getattr(robots, "poses", None))
    return None if kept is None else np.array(kept, dtype=float)


def complaints(robots: Any) -> dict[str, int] | None:
    """The simulator's error counts, by kind. None if its class does not expose them.

    Before 2.x, all instances share one counter in a default argument, so only the difference
    between two readings is meaningful.
    """
    shared = getattr(getattr(type(robots), "_validate", None), "__defaults__", None)
    errors = shared[0] if shared else getattr(robots, "_errors", None)
    if not isinstance(errors, dict):
        return None

    def total(entry: Any) -> int:
        """The error count in one simulator entry, which is a number or a dict of numbers."""
        return sum(entry.values()) if isinstance(entry, dict) else int(entry)

    return {kind: sum(total(errors.get(key, 0)) for key in keys) for kind, keys in _KINDS.items()}


def end_script(robots: Any) -> None:
    """Call rps's `debug` or `call_at_scripts_end`, which the testbed requires at a script's end."""
    (robots.debug if hasattr(robots, "debug") else robots.call_at_scripts_end)()


class Euler:
    """A minimal stand-in for the Robotarium that takes Euler steps, for other robot models."""

    def __init__(self, start: Array, time_step: float = 0.033) -> None:
        """Simulate unicycles from the poses `start` (3 x N), in steps of `time_step` seconds."""
        self._poses = start.astype(float)
        self._time_step = time_step
        self.number_of_robots = start.shape[1]
        self._errors: dict[str, int] = {}
        self._commands = np.zeros((2, start.shape[1]))

    def get_poses(self) -> Array:
        """A copy of the robots' poses (3 x N)."""
        return self._poses.copy()

    def set_velocities(self, ids: Array, commands: Array) -> None:
        """Set the (v, omega) columns of the robots `ids`. They hold until set again."""
        self._commands[:, ids] = commands

    def step(self) -> None:
        """Advance the poses by one forward Euler step of the unicycle model."""
        v, omega, heading = *self._commands, self._poses[2]
        self._poses += self._time_step * np.array([v * np.cos(heading), v * np.sin(heading), omega])

    def drive(self, commands: Array) -> None:
        """Apply commands for all robots, for one step."""
        self._commands[:] = commands
        self.step()

    def debug(self) -> None:
        """Do nothing. This stands in for rps's end-of-script error report."""
