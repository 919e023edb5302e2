"""The measures that papers on safety filters report, computed from a record alone.

Commands are compared as the velocity of the point ahead of the axle, (v, lookahead * omega), since
the CBF-QPs minimise the change in that velocity. Unfiltered robots' commands are left out.
"""

import numpy as np

from ecbf.model.braking import most_change
from ecbf.model.outcome import EVENTS
from ecbf.model.robot import Unicycle
from ecbf.record.authorship import flagged, share
from ecbf.record.files import Record
from shapes.arguments import Array

STATISTICS = ("min", "mean", "max", "last")
_CHANGED = 2e-3  # the share of full speed by which a command must differ, to count as changed


def of_commands(record: Record) -> dict[str, float]:
    """A run's command statistics by name: `deviation` and `jump` in m/s, and failure rates.

    The deviation is the mean distance from the nominal command, once that has been slowed to the
    wheel limit. The jump is the mean change of the command from one step to the next. From file
    format 3 on, each of `outcome.EVENTS` has its share of the filtered robots' steps.
    """
    unfiltered = record.header["filter"].get("unfiltered", ())
    steps = record.steps
    ours = [i for i in range(len(record.extents)) if i not in unfiltered]
    lookahead = np.array([record.team[i].lookahead for i in ours])
    sent = steps["sent"][:, :, ours]

    def mean_size(commands: Array) -> float:
        sizes = np.hypot(commands[:, 0], lookahead * commands[:, 1])
        return float(sizes.sum() / (sizes.size or 1))

    found = {
        "deviation": mean_size(sent - within_limits(record, steps["nominal"])[:, :, ours]),
        "jump": mean_size(np.diff(sent, axis=0)),
    }
    if record.header["version"] > 2:
        found |= {event: share(record, flagged(record, event)) for event in EVENTS}
    return found


def within_limits(record: Record, commands: Array) -> Array:
    """The commands (T x 2 x N), each as `Unicycle.limit` gives it for its robot."""
    limited = np.clip(commands, -1e9, 1e9)
    for i, robot in enumerate(record.team):
        own = limited[:, :, i]
        if robot.is_restricted:
            own[:] = np.reshape(list(map(robot.limit, own.tolist())), own.shape)
        wheels = np.abs(own) * [1, robot.half_base] / robot.max_speed
        own /= np.maximum(wheels.max(axis=1) if robot.apart else wheels.sum(axis=1), 1)[:, None]
    return limited


def acted(record: Record) -> Array:
    """T x N: whether the filter changed the command by more than the robot's limits explain."""
    nominal = np.clip(record.rows["nominal"], -1e6, 1e6)
    sent = record.rows["sent"]
    commands = np.array([nominal, within_limits(record, nominal), sent]).T
    return np.transpose([_acted(*each) for each in zip(record.team, commands, strict=True)])


def _acted(robot: Unicycle, commands: Array) -> Array:
    scale = np.array([[1.0], [robot.half_base]]) / robot.max_speed
    asked, slowed, sent = np.moveaxis(commands, 2, 0) * scale
    # The limits alone slow a command along its arc, or move it to the nearest that is allowed.
    size = np.abs(asked)
    weight = (robot.lookahead / robot.half_base) ** 2
    v = np.clip(size[0] - np.maximum(size.sum(axis=0) - 1, 0) * weight / (1 + weight), 0, 1)
    nearest = np.array([v, np.minimum(size[1], 1 - v)]) * np.sign(asked)
    nearest = np.clip(asked, -1, 1) if robot.apart else nearest
    changed = np.all([np.abs(sent - u).max(axis=0) > _CHANGED for u in (slowed, nearest)], axis=0)
    if robot.is_restricted:
        missed, least = (np.sqrt([1, weight] @ (u - asked) ** 2) for u in (sent, slowed))
        changed = changed & (missed > least + _CHANGED)
        nearest = slowed
    # Nor does it count if the command is ramping to the nominal one at the acceleration limit.
    change = np.diff(sent, prepend=0.0)
    most = np.c_[list(most_change(robot))] * scale
    ramping = (np.abs(change) > 0.99 * most) & ((nearest - sent) * change > 0)
    return changed & ~ramping.any(axis=0)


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
            last = np.flatnonzero(known.any(axis=1))[-1]
            numbers = values[known]
            summed = numbers.min(), numbers.mean(), numbers.max(), values[last, known[last]].mean()
            found[name] = dict(zip(STATISTICS, map(float, summed), strict=True))
    return found
