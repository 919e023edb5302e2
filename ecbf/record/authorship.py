"""Reports how much of a run its method controlled, and where the gate or a manoeuvre took over.

Input: a record. Output: shares of steps, and sentences for the verdict.
"""

import numpy as np

from ecbf.model.outcome import ASSISTED, BARE
from ecbf.record.files import Record
from shapes.arguments import Array

# Metres: the side of the grid cells in which events are counted, to locate most of them.
_SQUARE = 0.25


def flagged(record: Record, event: str) -> Array:
    """A mask (steps x robots) of where a run had `event`: "no_answer", "overruled" or "broken".

    These mean that the method found no command, the safety shield changed it, or it violated a
    user's CBF constraints. All false for records older than format 3.
    """
    steps = record.steps
    return (
        steps[event] if event in (steps.dtype.names or ()) else np.zeros_like(steps["status"], bool)
    )


def share(record: Record, marks: Array) -> float:
    """The number of true `marks` (steps x robots), as a fraction of the filtered robots' steps."""
    robots = len(record.extents) - len(record.header["filter"].get("unfiltered", ()))
    return float(marks.sum()) / (len(record.steps) * robots or 1)


def help_given(record: Record) -> str:
    """Text that says what ran besides the CBF method, such as "assisted, no unwedge".

    It is "bare" (nothing), "gate alone" (the safety shield) or "assisted" (ecbf's manoeuvres and
    constraints too), followed by any manoeuvres that were switched off.
    """
    settings = record.header["filter"]
    if record.level != ASSISTED:
        return record.level
    off = [name for name in ("give_way", "unwedge") if settings.get(name) is False]
    return ASSISTED + f", no {' or '.join(off)}" * bool(off)


def facts(record: Record) -> dict[str, str]:
    """Report lines, by heading, on when and where the method found no command or was overridden.

    Empty for a built-in method that ran with ecbf's full assistance.
    """
    settings = record.header["filter"]
    found = {}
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
    """Clauses for a run's one-line summary, on how often the method failed; empty if never.

    For a user's CBF, they tell how often its constraints were violated, and why. For a method
    without ecbf's manoeuvres, how often it found no command or the safety shield overrode it.
    """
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
    """A note if ecbf's route following or manoeuvres left the CBF method wholly unused; else ""."""
    authors = set(np.unique(record.authors).tolist()) - {"", "user"}
    if record.level != ASSISTED or not authors or "method" in authors:
        return ""
    cause = "the navigator's route was followed" if "route" in authors else "our manoeuvres did"
    return (
        f"{record.method} wrote none of this run's commands: {cause}. "
        "With assist=False the method filters every command"
    )


def _percent(record: Record, marks: Array) -> str:
    """The marked share of the filtered robots' steps as text, such as "2.5%" or "under 0.1%"."""
    part = share(record, marks)
    return f"{part:.1%}" if part >= 0.0005 else "under 0.1%"


def _where(record: Record, marks: Array) -> str:
    """Text on the true `marks` (steps x robots): how many, the first time, the commonest place."""
    steps, robots = np.nonzero(marks)
    if not len(steps):
        return "never"
    places = record.steps["true_pose"][steps, :2, robots]
    _, square, counts = np.unique(
        np.rint(places / _SQUARE), axis=0, return_inverse=True, return_counts=True
    )
    x, y = places[square.ravel() == counts.argmax()].mean(axis=0)
    part = share(record, marks)
    first = record.times[steps[0]]
    return f"{len(steps)} times ({part:.1%}), from {first:.1f} s, most near ({x:.2f}, {y:.2f})"
