"""The verdict on a run, from its record alone."""

from dataclasses import dataclass

import numpy as np

from ecbf.certificate import STATUSES
from ecbf.errors import RecordError
from ecbf.robotarium import clearance
from ecbf.robotarium.record import Record
from shapes.arguments import Array

ARRIVED = 0.05
"""A robot that ends within this many metres of its goal has arrived."""

_STUCK_SECONDS, _STUCK_MOTION = 5.0, 0.02


@dataclass(frozen=True, eq=False)
class Verdict:
    """What happened in a run, by true geometry."""

    record: Record
    clearances: clearance.Clearances
    """At each row."""
    least: Array
    """T x N: the least clearance from each row to the next."""

    @property
    def least_clearance(self) -> float:
        """In metres; negative if a body was outside or overlapped something."""
        return float(self.least.min())

    @property
    def safe(self) -> bool:
        """No body left the safe set or met anything, and the simulator found no error."""
        errors = set(self.record.header.get("simulator_errors", {})) - {"wheel limit"}
        return self.least_clearance >= 0 and not errors

    @property
    def path_length(self) -> float:
        """The mean over the robots, in metres. Measurement noise adds to it on the testbed."""
        steps = np.diff(self.record.rows["true_pose"][:, :2], axis=0)
        return float(np.linalg.norm(steps, axis=1).sum(axis=0).mean())

    @property
    def shares(self) -> dict[str, float]:
        """The share of robot-steps with each status."""
        status = self.record.steps["status"]
        return {
            name: float((status == name.encode()).sum()) / (status.size or 1) for name in STATUSES
        }

    @property
    def filter_times(self) -> tuple[float, float]:
        """The median and the 99th percentile, in seconds."""
        times = self.record.steps["filter_time"]
        median, slow = np.percentile(times, [50, 99]) if len(times) else (0.0, 0.0)
        return float(median), float(slow)

    @property
    def arrived(self) -> int | None:
        """How many robots ended at their goals, if they had any."""
        if (goals := self.record.header["goals"]) is None:
            return None
        return int((np.hypot(*(self.record.rows["true_pose"][-1, :2] - goals)) <= ARRIVED).sum())

    @property
    def stuck(self) -> bool:
        """Whether in the last 5 s some robot was asked to move, and no part of it moved 2 cm."""
        times = self.record.rows["time"]
        rows = self.record.rows[times >= times[-1] - _STUCK_SECONDS]
        radii = np.array([clearance.radius(extent) for extent in self.record.extents])
        x, y, heading = rows["true_pose"].transpose(1, 0, 2)
        turned = np.ptp(np.unwrap(heading, axis=0), axis=0)
        moved = np.hypot(np.ptp(x, axis=0), np.ptp(y, axis=0)) + radii * turned
        v, omega = np.abs(rows["nominal"]).mean(axis=0)
        asked = (v + radii * omega) * (times[-1] - rows["time"][0])
        return bool(((moved < _STUCK_MOTION) & (asked > 10 * _STUCK_MOTION)).any())

    def facts(self) -> dict[str, str]:
        """Heading -> a short statement."""
        record, header = self.record, self.record.header
        errors = header.get("simulator_errors", {})
        when = record.times[self.least.min(axis=1).argmin()]
        cut = "" if len(record.steps) == header["planned_steps"] else ", as far as it goes"
        facts = {
            "verdict": f"SAFE{cut}" if self.safe else "UNSAFE",
            "method": record.method,
            "steps": f"{len(record.steps)} of {header['planned_steps']}, {header['ended']}",
            "least clearance": f"{1000 * self.least_clearance:.1f} mm at {when:.1f} s",
            "path length": f"{self.path_length:.2f} m" + " per robot" * (len(record.extents) > 1),
            **{name: f"{share:.1%} of steps" for name, share in self.shares.items()},
            "filter time": "median {:.2f} ms, p99 {:.2f} ms".format(
                *np.array(self.filter_times) * 1e3
            ),
            "simulator": header["versions"]["simulator"],
            "its complaints": ", ".join(f"{k} ({n})" for k, n in errors.items()) or "none",
        }
        if self.arrived is not None:
            facts["arrived"] = f"{self.arrived} of {len(record.extents)}"
        return facts

    def __str__(self) -> str:
        header = self.record.header
        lines = [f"  {heading:16} {fact}" for heading, fact in self.facts().items()]
        lines += [f"  {count} x {reason}" for reason, count in header.get("reasons", {}).items()]
        lines += [f"  note: {note}" for note in self.record.notes]
        return "\n".join([header["title"], *lines])


def judge(record: Record) -> Verdict:
    """Measure a run."""
    if not len(record.rows):
        ended = record.header["ended"]
        raise RecordError(f"{record.path} holds no step: the run ended before its first ({ended})")
    return Verdict(record, *clearance.measure(record))
