"""Runs a script faster than real time, while its clocks still show real time passing.

On the testbed a step lasts 33 ms. Here the rest of each step is skipped, and added to what the
clocks of the `time` module return. So a loop that ends by the wall clock makes as many steps as it
would there, and a script that times its own code still gets the true duration.
"""

import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ecbf.model.robot import ROBOTARIUM
from ecbf.robotarium import simulator

_CLOCKS = ("time", "monotonic", "perf_counter")
_ROUNDING = 2e-6  # seconds added to each step, so that rounding cannot make the simulator wait


@contextmanager
def stepping_in_time(wait: bool) -> Iterator[None]:
    """Make each step of the simulator last 33 ms or more: by waiting, or by moving the clocks."""
    real = {name: getattr(time, name) for clock in _CLOCKS for name in (clock, f"{clock}_ns")}
    skipped = 0.0
    ended = weakref.WeakKeyDictionary[Any, float]()

    def step(original: Any, robots: Any) -> Any:
        """Call the simulator's `original` step, after sleeping or skipping the rest of 33 ms."""
        nonlocal skipped
        now = real["perf_counter"]()
        left = max(ended.get(robots, now) + ROBOTARIUM.time_step - now, 0.0)
        if wait:
            time.sleep(left)
        else:
            skipped += left + _ROUNDING
        try:
            return original(robots)
        finally:
            ended[robots] = real["perf_counter"]()

    def moved_on(name: str) -> Callable[[], float]:
        """A replacement for the clock `time.<name>` that adds the waiting time skipped so far."""
        if name.endswith("_ns"):
            return lambda: real[name]() + round(1e9 * skipped)
        return lambda: real[name]() + skipped

    try:
        for name in () if wait else real:
            setattr(time, name, moved_on(name))
        with simulator.replacing("step", step):
            yield
    finally:
        for name, clock in real.items():
            setattr(time, name, clock)
