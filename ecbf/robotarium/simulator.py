"""The only file that imports rps. It hides how the 2020 PyPI release, 1.x and 2.x differ."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ecbf.errors import ExperimentError
from shapes.arguments import Array

_KINDS = {
    "collision": ("collision", "robots_too_close"),
    "outside the arena": ("boundary", "robots_outside_boundaries"),
    "wheel limit": ("actuator", "exceeded_actuator_limits"),
}


def _robotarium_class() -> Any:
    try:
        from rps.robotarium import Robotarium
    except ImportError as error:
        raise ExperimentError(
            f"the Robotarium simulator cannot be imported ({error}). "
            "Install robotarium-python-simulator; the package named rps is something else"
        ) from error
    return Robotarium


def version() -> str:
    """Which simulator answers to `import rps`."""
    if hasattr(_robotarium_class(), "debug"):
        return "2.x"
    from rps import robotarium_abc

    has_offset = "collision_offset" in robotarium_abc.RobotariumABC.__init__.__code__.co_names
    return "1.x" if has_offset else "0.0.0 (PyPI, 2020)"


class Simulator:
    """Robots that take commands. `poses` and `step` must alternate.

    `axes` is the simulator's own floor, or None if it was not asked for or does not work.
    """

    def __init__(self, start: Array, figure: bool, paced: bool, drive_in: bool) -> None:
        kind = _robotarium_class()
        self._modern = hasattr(kind, "debug")
        # Before 2.x, all instances count their errors in one default argument.
        shared = getattr(getattr(kind, "_validate", None), "__defaults__", None) or [{}]
        self._earlier = _count(shared[0])
        options = {"number_of_robots": start.shape[1], "sim_in_real_time": paced}
        if self._modern and not drive_in:
            options["skip_initialization"] = True

        import matplotlib.pyplot as plt

        open_before = set(plt.get_fignums())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non-interactive")
            try:
                self._rps = kind(show_figure=figure, initial_conditions=start.copy(), **options)
            except TypeError:
                if self._modern or not figure:
                    raise
                for number in set(plt.get_fignums()) - open_before:  # what the old figure left
                    plt.close(number)
                self._rps = kind(show_figure=False, initial_conditions=start.copy(), **options)
        self.axes = getattr(self._rps, "_axes_handle" if self._modern else "axes", None) or None
        self._ids = np.arange(start.shape[1])

    def poses(self) -> Array:
        """The poses, 3 x N, as an array of our own."""
        return np.array(self._rps.get_poses(), dtype=float)

    def step(self, commands: Array) -> None:
        """Apply 2 x N commands for one step."""
        self._rps.set_velocities(self._ids, commands.copy())
        self._rps.step()

    def stop(self) -> Array | None:
        """Stop the robots, wherever in a step the run was cut. Returns their poses if it can."""
        poses = None
        with suppress(AssertionError):  # the poses were already read in this step
            poses = self.poses()
        self.step(np.zeros((2, len(self._ids))))
        return poses

    def errors(self) -> dict[str, int]:
        """What the simulator has held against this run, by kind."""
        now = _count(getattr(self._rps, "_errors", {}))
        return {kind: n - self._earlier[kind] for kind, n in now.items() if n > self._earlier[kind]}

    def finish(self) -> None:
        """The end-of-script call, which the testbed requires."""
        (self._rps.debug if self._modern else self._rps.call_at_scripts_end)()


def _count(errors: dict[str, Any]) -> dict[str, int]:
    def total(entry: Any) -> int:
        return sum(entry.values()) if isinstance(entry, dict) else int(entry)

    return {kind: sum(total(errors.get(key, 0)) for key in keys) for kind, keys in _KINDS.items()}


class Euler:
    """A stand-in for `Simulator`, for robots that are not the Robotarium's."""

    axes = None

    def __init__(self, start: Array, time_step: float) -> None:
        self._poses, self._time_step = start.copy(), time_step

    def poses(self) -> Array:
        return self._poses.copy()

    def step(self, commands: Array) -> None:
        v, omega, heading = *commands, self._poses[2]
        self._poses += self._time_step * np.array([v * np.cos(heading), v * np.sin(heading), omega])

    def stop(self) -> Array:
        return self.poses()

    def errors(self) -> dict[str, int]:
        return {}

    def finish(self) -> None:
        """There is nobody to tell."""
