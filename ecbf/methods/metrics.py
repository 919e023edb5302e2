"""User-defined metrics: `log_metrics` adds numbers to the run that is being recorded."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ecbf.errors import ArgumentError
from shapes.arguments import Array

# The most metric names in one run. Each adds a column to the record.
MOST_METRICS = 32
# The most characters in a metric's name.
LONGEST_NAME = 40


class Metrics:
    """The values that have been logged since the record's last step."""

    active: "Metrics | None" = None
    """The metrics of the run that was last begun or stepped, or None once that run ends."""
    robot: int | None = None
    """The robot whose barrier is being called, if any."""

    def __init__(self, robots: int) -> None:
        """Start an empty store of user-logged values, for this number of robots."""
        self.names: list[str] = []
        self._values = np.zeros((0, robots))
        self._slack = ""

    def log(self, name: str, value: ArrayLike) -> None:
        """Store a metric's value for this step: one number, or one for each robot."""
        robots = self._values.shape[1]
        try:
            numbers = np.asarray(value).astype(float, casting="same_kind").squeeze()
        except Exception:  # arrays of other libraries raise errors of their own
            numbers = np.zeros(0)
        if numbers.shape not in ((), (robots,)):
            raise ArgumentError(
                f"the metric {name!r:.60} must be a number, or one for each of the {robots} "
                f"robots, not {value!r:.60}"
            )
        if name not in self.names:
            self._add(name)
        whose = slice(None) if numbers.ndim or Metrics.robot is None else Metrics.robot
        self._values[self.names.index(name), whose] = numbers

    def log_slack(self, slack: Mapping[int, Array]) -> None:
        """Store each robot's largest slack as "slack", or another name if that one is taken."""
        self._slack = self._slack or ("soft_slack" if "slack" in self.names else "slack")
        robots = range(self._values.shape[1])
        self.log(self._slack, [slack[i].max() if i in slack else np.nan for i in robots])

    def taken(self) -> Array:
        """Return and clear the metrics logged in this step (names x robots, NaN if not logged)."""
        values = self._values
        self._values = np.full(self._values.shape, np.nan)
        return values

    def _add(self, name: str) -> None:
        """Register a metric, with a row of NaN. Raises ArgumentError for a bad name or too many."""
        if not (name.strip() and name.isprintable() and len(name) <= LONGEST_NAME):
            raise ArgumentError(
                f"a metric's name must have 1 to {LONGEST_NAME} printable letters, not {name!r:.60}"
            )
        if len(self.names) == MOST_METRICS:
            raise ArgumentError(f"a run may have {MOST_METRICS} metrics, and {name!r} is one more")
        self.names.append(name)
        self._values = np.pad(self._values, [(0, 1), (0, 0)], constant_values=np.nan)


def log_metrics(**values: ArrayLike) -> None:
    """Put numbers of your own into the record, as in `log_metrics(slack=0.01, link=0.42)`.

    Call it from a controller, a method or a script. Outside a recorded run it does nothing. A value
    belongs to the step that is taken next. A single number logged inside a barrier belongs to that
    barrier's robot, and elsewhere to all robots. An array gives one number for each robot. If a
    name is logged again for the same robot and step, the last value counts. A run may have 32 names
    of up to 40 characters.
    """
    if Metrics.active:
        for name, value in values.items():
            Metrics.active.log(name, value)
