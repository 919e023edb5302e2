"""Reports how much of a run its method controlled, and where the gate or a manoeuvre took over.

Input: a record. Output: shares of steps, and sentences for the verdict.
"""

import numpy as np

from ecbf.outcome import ASSISTED, BARE
from ecbf.record.files import Record
from shapes.arguments import Array

# Metres: the side of the grid cells in which events are counted, to locate most of them.
_SQUARE = 0.25


def flagged(record: Record, event: str) -> Array:
    """A T x N mask of the robot-steps with one of `outcome.EVENTS`. All false before format 3."""
    steps = record.steps
    return (
        steps[event] if event in (steps.dtype.names or ()) else np.zeros_like(steps["status"], bool)
    )


def share(record: Record, marks: Array) -> float:
    """The share of the filtered robots' steps that are marked (T x N)."""
    robots = len(record.extents) - len(record.header["filter"].get("unfiltered", ()))
    return float(marks.sum()) / (len(record.steps) * robots or 1)


def help_given(record: Record) -> str:
    """The run's level of assistance, and which manoeuvres were switched off."""
    settings = record.header["filter"]
    if record.level != ASSISTED:
        return record.level
    off = [name for name in ("give_way", "unwedge") if settings.get(name) is False]
    return ASSISTED + f", no {' or '.join(off)}" * bool(off)


def facts(record: Record) -> dict[str, str]:
    """The verdict's lines, by heading, on where the method had no answer or was overridden."""
    settings, found = record.header["filter"], {}
    theirs = settings.get("own_barrier") or record.level != ASSISTED
    if theirs and record.header["version"] > 2:
        found["no answer"] = _where(record, flagged(record, "no_answer"))
    if theirs and record.level != BARE:
        slowed = np.isin(record.authors, ("pace", "gate"))
        recorded = record.header["version"] > 2
        found["gate overruled"] = _where(
            record, flagged(record, "overruled") if recorded else slowed
        )
    if theirs and record.level == ASSISTED:
        asked = np.isin(record.authors, ("lookahead", "leave", "route"))
        found["taken over"] = _where(record, asked)
    return found


def headline(record: Record) -> list[str]:
    """Clauses for the one-line verdict, on failures of a user's barrier or an unassisted method."""
    no_answer, overruled = flagged(record, "no_answer"), flagged(record, "overruled")
    if record.header["filter"].get("kind") == "barrier":
        if not (broken := flagged(record, "broken")).any():
            return []
        causes = {
            "it had no answer": broken & no_answer,
            "the gate overruled it": broken & overruled & ~no_answer,
            "the robot could not follow it": broken & ~overruled & ~no_answer,
        }
        parts = [f"{cause} on {_percent(record, on)}" for cause, on in causes.items() if on.any()]
        return [
            f"the barrier was broken on {_percent(record, broken)} of steps ({', '.join(parts)})"
        ]
    if record.level == ASSISTED:
        return []
    causes = {"the method had no answer": no_answer, "the gate overruled the method": overruled}
    return [
        f"{cause} on {_percent(record, on)} of steps" for cause, on in causes.items() if on.any()
    ]


def unused(record: Record) -> str:
    """A note for the verdict if an assisted method wrote none of the commands; otherwise ""."""
    authors = set(np.unique(record.authors).tolist()) - {"", "user"}
    if record.level != ASSISTED or not authors or "method" in authors:
        return ""
    cause = "the navigator's route was followed" if "route" in authors else "our manoeuvres did"
    return (
        f"{record.method} wrote none of this run's commands: {cause}. "
        "With assist=False the method filters every command"
    )


def _percent(record: Record, marks: Array) -> str:
    part = share(record, marks)
    return f"{part:.1%}" if part >= 0.0005 else "under 0.1%"


def _where(record: Record, marks: Array) -> str:
    """Describe the marked steps: how many, when the first was, and near where most were."""
    steps, robots = np.nonzero(marks)
    if not len(steps):
        return "never"
    places = record.steps["true_pose"][steps, :2, robots]
    _, square, counts = np.unique(
        np.rint(places / _SQUARE), axis=0, return_inverse=True, return_counts=True
    )
    x, y = places[square.ravel() == counts.argmax()].mean(axis=0)
    part, first = share(record, marks), record.times[steps[0]]
    return f"{len(steps)} times ({part:.1%}), from {first:.1f} s, most near ({x:.2f}, {y:.2f})"
