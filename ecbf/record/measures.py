"""The measures that papers on safety filters report, computed from a record alone.

Commands are compared as the velocity of the point ahead of the axle, (v, lookahead * omega), since
the CBF-QPs minimise the change in that velocity. Unfiltered robots' commands are left out.
"""

import numpy as np

from ecbf.model.robot import Unicycle
from ecbf.outcome import EVENTS
from ecbf.record.authorship import flagged, share
from ecbf.record.files import Record
from shapes.arguments import Array

STATISTICS = ("min", "mean", "max", "last")


def of_commands(record: Record) -> dict[str, float]:
    """A run's command statistics by name: `deviation` and `jump` in m/s, and failure rates.

    The deviation is the mean distance from the nominal command, once that has been slowed to the
    wheel limit. The jump is the mean change of the command from one step to the next. From file
    format 3 on, each of `outcome.EVENTS` has its share of the filtered robots' steps.
    """
    robot, steps = Unicycle(**record.header["robot"]), record.steps
    unfiltered = record.header["filter"].get("unfiltered", ())
    ours = [i for i in range(len(record.extents)) if i not in unfiltered]
    nominal, sent = np.clip(steps["nominal"][:, :, ours], -1e9, 1e9), steps["sent"][:, :, ours]
    wheels = np.abs(nominal) * [[1], [robot.half_base]] / robot.max_speed
    load = np.maximum(wheels.max(axis=1) if robot.apart else wheels.sum(axis=1), 1)[:, None]

    def mean_size(commands: Array) -> float:
        """The mean speed, in m/s, that commands (T x 2 x N) give the look-ahead point."""
        sizes = np.hypot(commands[:, 0], robot.lookahead * commands[:, 1])
        return float(sizes.sum() / (sizes.size or 1))

    found = {
        "deviation": mean_size(sent - nominal / load),
        "jump": mean_size(np.diff(sent, axis=0)),
    }
    if record.header["version"] > 2:
        found |= {event: share(record, flagged(record, event)) for event in EVENTS}
    return found


def of_time(record: Record) -> dict[str, float]:
    """A filter call's mean seconds: `method_time` in the CBF method, `ecbf_time` in the rest.

    Empty if the record has no such timings.
    """
    steps = record.steps[record.steps["filter_time"] > 0]
    if record.header["version"] < 3 or not len(steps):
        return {}
    own = float(steps["method_time"].mean())
    return {"method_time": own, "ecbf_time": float(steps["filter_time"].mean()) - own}


def of_metrics(record: Record) -> dict[str, dict[str, float]]:
    """Each logged metric's "min", "mean" and "max" over all robots and steps, and its "last".

    "last" is the mean over the robots at the last step that has a value. Only finite values count.
    """
    found = {}
    for name, values in record.metrics.items():
        if (known := np.isfinite(values)).any():
            last, numbers = np.flatnonzero(known.any(axis=1))[-1], values[known]
            summed = numbers.min(), numbers.mean(), numbers.max(), values[last, known[last]].mean()
            found[name] = dict(zip(STATISTICS, map(float, summed), strict=True))
    return found
