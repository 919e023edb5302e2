"""Whether a run's loop kept to the sampling period that its filter assumed."""

import math

import numpy as np

from ecbf.model.faults import Uncertainty
from ecbf.model.outcome import BARE
from ecbf.record.files import Record

# Steps may be this much longer than the bound before they count. A real-time loop that waits for
# each step to pass overshoots by a little.
_ROUNDING = 1.02


def slow_loop(record: Record) -> tuple[str, bool]:
    """A note on steps that lasted longer than `stretch` allows, and whether it is a finding.

    It is one if the steps for which a command can act were too long together. A pause does not
    count while no robot is told to move.
    """
    bounds = Uncertainty.among(record.header["filter"])
    step = record.robot.time_step
    window = np.ones(bounds.delay + 1)
    if record.level == BARE or len(record.rows) < 2:
        return "", False
    told = np.abs(record.rows["sent"][:-1]).sum(axis=(1, 2))
    moving = np.convolve(told, window)[: len(told)] > 0
    moving[[row for row in record.breaks if row < len(moving)]] = False
    periods = np.diff(record.times) * moving
    allowed = bounds.stretch * step
    if not (long := periods > _ROUNDING * allowed).any():
        return "", False
    together = np.convolve(periods, window).max() > _ROUNDING * allowed * len(window)
    text = (
        f"{long.sum()} of {len(long)} steps lasted longer than the {1000 * allowed:.0f} ms that "
        f"stretch allows, the longest {1000 * periods.max():.0f} ms"
    )
    needed = math.ceil(10 * periods.max() / step) / 10
    cure = f"Make the loop quicker, or set stretch={needed:g}"
    return f"{text}{', so the guarantee is void' * bool(together)}. {cure}", bool(together)
