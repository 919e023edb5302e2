"""The verdict on a run: whether it was safe, who arrived, and how the filter acted."""

import re
import sys
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ecbf.errors import RecordError
from ecbf.model.outcome import BARE, STATUSES
from ecbf.record import authorship, clearance, measures
from ecbf.record.blame import first_contact
from ecbf.record.files import Record
from ecbf.record.timing import slow_loop
from shapes.arguments import Array

ARRIVED = 0.05  # metres from its goal, within which a robot has arrived
ALIGNED = 0.1  # radians from its goal heading, within which a robot has arrived

_STILL_SECONDS = 5.0  # seconds at the end of a run, over which standing still is judged
_STILL = 0.02  # metres: a robot that moved less in that time stood still
_SHUFFLE_SECONDS = 12.0  # seconds at the end of a run, over which shuffling to and fro is judged
_SHUFFLE_ROOM = 0.5  # metres: only a robot that ranged less in that time counts as shuffling
_ASKED = 0.2  # metres of nominal motion in the last _STILL_SECONDS, without which no robot is stuck
_SIGHT = 2.5  # seconds of driving, beyond which a wall cannot be what changed a command
_TURNING = 0.5  # radians turned one way in the last _STILL_SECONDS, which count as progress


def at_goals(poses: Array, goals: Array) -> Array:
    """For poses (... x 3 x N) and goals (2 x N or 3 x N), which robots are at their goals."""
    near = np.hypot(*np.moveaxis(poses[..., :2, :] - goals[:2], -2, 0)) <= ARRIVED
    return (
        near & (np.cos(poses[..., 2, :] - goals[2]) >= np.cos(ALIGNED)) if len(goals) == 3 else near
    )


@dataclass(frozen=True, eq=False)
class Verdict:
    """What happened in a run, measured on the true shapes, independently of the filter."""

    record: Record
    clearances: clearance.Clearances
    """Each robot's clearance at each row of the record."""
    least: Array
    """T x N: the least clearance from each row to the next."""

    @property
    def least_clearance(self) -> float:
        """The run's least clearance in metres; negative if a body was outside or in collision."""
        return float(self.least.min())

    @property
    def safe(self) -> bool:
        """Whether no body left the safe set or collided, and the simulator counted no error.

        The simulator's wheel-limit errors do not count.
        """
        errors = set(self.record.header.get("simulator_errors", {})) - {"wheel limit"}
        return self.least_clearance >= 0 and not (
            errors or self.contact or "negative_level" in self.record.header
        )

    @cached_property
    def contact(self) -> str:
        """Who first ran into whom, among robots and obstacles, in words; empty if nobody did."""
        return first_contact(self.record, self.least)

    @property
    def path_length(self) -> float:
        """The robots' mean path length in metres. On the testbed, measurement noise adds to it."""
        steps = np.diff(self.record.rows["true_pose"][:, :2], axis=0)
        return float(np.linalg.norm(steps, axis=1).sum(axis=0).mean())

    @property
    def shares(self) -> dict[str, float]:
        """The fraction of all commands with each filter status, such as "nominal" or "fallback"."""
        status = self.record.steps["status"]
        return {
            name: float((status == name.encode()).sum()) / (status.size or 1) for name in STATUSES
        }

    @property
    def authors(self) -> dict[str, float]:
        """The fraction of all commands from each source, such as "method" or "gate" (the shield).

        The largest comes first. Empty for a record in file format 1.
        """
        names, counts = np.unique(self.record.authors, return_counts=True)
        shares = zip(names.tolist(), (counts / (counts.sum() or 1)).tolist(), strict=True)
        return {name: share for name, share in sorted(shares, key=lambda x: -x[1]) if name}

    @property
    def by_method(self) -> float:
        """The fraction of the filtered robots' commands that are the method's own answers."""
        return authorship.share(self.record, self.record.authors == "method")

    @property
    def filter_times(self) -> tuple[float, float]:
        """The median and the 99th percentile of the filter's time per step, in seconds."""
        times = self.record.steps["filter_time"]
        median, slow = np.percentile(times, [50, 99]) if len(times) else (0.0, 0.0)
        return float(median), float(slow)

    @cached_property
    def measures(self) -> dict[str, float]:
        """The measures that papers on safety filters report, in SI units.

        `deviation` is the mean distance from the nominal command, and `jump` the mean change of
        command per step. `no_answer`, `overruled` and `broken` are shares of robot-steps.
        `method_time` and `ecbf_time` are the mean seconds per call in the method and in the rest.
        """
        return measures.of_commands(self.record) | measures.of_time(self.record)

    @cached_property
    def acted(self) -> Array:
        """T x N: whether the filter changed the command by more than the robot's limits explain."""
        return measures.acted(self.record)

    @property
    def near(self) -> Array:
        """T x N: whether a wall, a robot or an obstacle was near enough to change a command."""
        return self.least < _SIGHT * np.array([robot.max_speed for robot in self.record.team])

    @cached_property
    def _at_goals(self) -> Array | None:
        """T x N: whether each robot is at its goal at each recorded time. None without goals."""
        header = self.record.header
        if header["goals"] is None:
            return None
        headings = [] if header.get("goal_headings") is None else [header["goal_headings"]]
        return at_goals(self.record.rows["true_pose"], np.array([*header["goals"], *headings]))

    @property
    def arrived(self) -> int | None:
        """How many robots ended at their goals and were not stuck there. None without goals."""
        if self._at_goals is None:
            return None
        return int((self._at_goals[-1] & ~self._stuck).sum())

    @property
    def arrival_time(self) -> float | None:
        """The time from which all robots stayed at their goals, if all arrived."""
        if self._at_goals is None or self.arrived != len(self.record.extents):
            return None
        away = np.flatnonzero(~self._at_goals.all(axis=1))
        return float(self.record.times[away[-1] + 1 if len(away) else 0])

    @property
    def stuck(self) -> bool:
        """Whether a robot was told to move at the end, but stood still or went to and fro."""
        return bool(self._stuck.any())

    @cached_property
    def _stuck(self) -> Array:
        """For each robot, whether it ended told to move, yet stood still or went to and fro."""
        record = self.record
        times = self.record.rows["time"]
        radii = np.array([clearance.radius(extent) for extent in record.shapes_at(-1).extents])
        lever = np.array([np.ones(len(radii)), radii])

        def lately(seconds: float) -> tuple[Array, Array, Array, Array]:
            """Summarise the last `seconds` of the run.

            Returns a mask of those rows, each robot's range of position and of heading, and whether
            it was told to move.
            """
            which = times >= times[-1] - seconds
            x, y, heading = record.rows["true_pose"][which].transpose(1, 0, 2)
            asked = (np.abs(record.rows["nominal"][which]).mean(axis=0) * lever).sum(axis=0)
            ranged = np.hypot(np.ptp(x, axis=0), np.ptp(y, axis=0))
            turned = np.ptp(np.unwrap(heading, axis=0), axis=0)
            return which, ranged, turned, asked * np.ptp(times[which]) > _ASKED

        which, ranged, turned, asked = lately(_STILL_SECONDS)
        turns = np.diff(np.unwrap(record.rows["true_pose"][which, 2], axis=0), axis=0)
        turning = np.abs(turns.sum(axis=0)) > np.maximum(_TURNING, 0.9 * np.abs(turns).sum(axis=0))
        pace = np.minimum(
            [robot.max_speed / _ASKED for robot in record.team], 1
        )  # slow is not stuck
        still = asked & (ranged + radii * turned < _STILL * pace)
        which, ranged, _, _ = lately(_SHUFFLE_SECONDS)
        sent = record.rows["sent"][which] * lever
        to_and_fro = np.abs(sent.sum(axis=0)).sum(axis=0) < np.abs(sent).sum(axis=(0, 1)) / 2
        hindered = self.acted[which].mean(axis=0) > 0.25
        last = np.abs(record.steps["nominal"][-10:] * lever).max(axis=0, initial=0)
        content = last.sum(axis=0) < _ASKED / _STILL_SECONDS
        if self._at_goals is not None:
            hindered |= ~self._at_goals[-1]
            # At its goal, a controller's bearing to it swings about, and so does its turn rate.
            content = self._at_goals[-1] & (last[0] < _ASKED / _STILL_SECONDS)
        long_enough = np.ptp(times) >= _SHUFFLE_SECONDS
        shuffles = long_enough & asked & (ranged < _SHUFFLE_ROOM) & to_and_fro & hindered
        shuffles &= ~turning
        return (still | shuffles) & ~content

    @property
    def conclusion(self) -> str:
        """The run in one line: SAFE or UNSAFE, then any collision, stuck robots and arrivals."""
        record, header = self.record, self.record.header
        whole = header["ended"] in ("completed", "arrived") and not record.notes
        if self.safe:
            parts = ["SAFE" if whole else "SAFE, as far as it goes"]
        elif self.least_clearance < 0:
            parts = [f"UNSAFE: a body was {-1000 * self.least_clearance:.1f} mm into something"]
        elif "negative_level" in header:
            parts = [f"UNSAFE: {header['negative_level']}"]
        else:
            parts = [
                "UNSAFE: the simulator found a collision, or a robot outside the arena"
                if header.get("simulator_errors")
                else "UNSAFE"
            ]
        if self.contact:
            parts.append(self.contact)
        if self.stuck:
            robots = np.flatnonzero(self._stuck)
            parts.append(f"stuck: robot{'s' * (len(robots) > 1)} {', '.join(map(str, robots))}")
        if self.arrival_time is not None:
            parts.append(
                f"{'all ' * (len(record.extents) > 1)}arrived in {self.arrival_time:.1f} s"
            )
        elif self.arrived is not None:
            parts.append(f"{self.arrived} of {len(record.extents)} arrived")
        parts += authorship.headline(record)
        if record.level == BARE:
            parts.append("a bare run, with no guarantee")
        if header.get("findings") or slow_loop(record)[1]:
            parts.append("the guarantee's assumptions were broken")
        return "; ".join(parts)

    @property
    def notes(self) -> list[str]:
        """Notes on problems that were found during the run, and on gaps in its record."""
        header = self.record.header
        notes = [
            *map(str, header.get("findings", []) + header.get("remarks", [])),
            *filter(None, slow_loop(self.record)[:1]),
            *self.record.notes,
        ]
        if header.get("untracked"):
            notes.append(f"tracking was lost on {header['untracked']} robot-steps")
            if header["from_upload"]:
                notes[-1] += ", where clearances are only as true as the poses"
        return notes

    def facts(self) -> dict[str, str]:
        """The run's results as texts by heading, such as "least clearance" or "filter time"."""
        record, header = self.record, self.record.header
        errors = header.get("simulator_errors")
        planned = header["planned_steps"]
        when = record.times[self.least.min(axis=1).argmin()]
        complaints = ", ".join(f"{kind} ({count})" for kind, count in (errors or {}).items())
        commands = record.steps["status"].size or 1
        facts = {
            "verdict": re.split("[:;]", self.conclusion)[0] + ", stuck" * self.stuck,
            "method": record.method + ", bare: no guarantee" * (record.level == BARE),
            "help": authorship.help_given(record),
            "steps": f"{len(record.steps)}{f' of {planned}' * (planned > 0)}, {header['ended']}",
            "least clearance": f"{1000 * self.least_clearance:.1f} mm at {when:.1f} s",
            "path length": f"{self.path_length:.2f} m" + " per robot" * (len(record.extents) > 1),
            "the filter acted": f"{self.acted.sum() / commands:.1%} of steps",
            "a wall acted": f"{(self.acted & self.near).sum() / commands:.1%} of steps",
            **{name: f"{share:.1%} of steps" for name, share in self.shares.items()},
            "written by": ", ".join(f"{name} {share:.1%}" for name, share in self.authors.items())
            or "not recorded",
            "filter time": "median {:.2f} ms, p99 {:.2f} ms".format(
                *np.array(self.filter_times) * 1e3
            ),
            "deviation": "{deviation:.4f} m/s from nominal; jumps {jump:.4f} m/s".format(
                **self.measures
            ),
            "simulator": str(header["versions"]["simulator"]),
            "its complaints": "not known" if errors is None else complaints or "none",
        }
        if "method_time" in self.measures:
            own, rest = (1000 * self.measures[name] for name in ("method_time", "ecbf_time"))
            facts["mean time"] = f"method {own:.2f} ms, ecbf {rest:.2f} ms"
        if times := [f"{record.times[first]:.1f}" for first, _, _ in record.stages()[1:]]:
            more = f", and {len(times) - 5} more" * (len(times) > 5)
            facts["shapes changed"] = f"at {', '.join(times[:5])} s{more}"
        facts |= authorship.facts(record)
        for name, summed in measures.of_metrics(record).items():
            facts[f"logged {name}"] = ", ".join(f"{k} {value:.4g}" for k, value in summed.items())
        if self.arrived is not None:
            time = "" if self.arrival_time is None else f", in {self.arrival_time:.1f} s"
            facts["arrived"] = f"{self.arrived} of {len(record.extents)}{time}"
        return facts

    def __repr__(self) -> str:
        """The run's title, its conclusion and its least clearance."""
        title = self.record.header["title"]
        least = 1000 * self.least_clearance
        return f"<Verdict on {title!r:.80}: {self.conclusion}; least clearance {least:.1f} mm>"

    def __str__(self) -> str:
        """The run's printed report: its title, a line for each result, and any notes."""
        header = self.record.header
        lines = [f"  {heading:16} {fact}" for heading, fact in self.facts().items()]
        lines += [f"  {count} x {reason}" for reason, count in header.get("reasons", {}).items()]
        notes = filter(None, [*self.notes, authorship.unused(self.record)])
        lines += [f"  note: {note}" for note in notes]
        return "\n".join([header["title"], *lines])


_measured: WeakKeyDictionary[Record, tuple[int, clearance.Clearances, Array]] = WeakKeyDictionary()


def judge(record: Record) -> Verdict:
    """Measure a recorded run's true clearances, and return its `Verdict` on safety and arrival.

    Raises RecordError if the record has no time steps.
    """
    if not len(record.rows):
        raise RecordError(f"{record.path} holds no step: {_why_empty(record)}")
    state = hash((record.rows.tobytes(), *record.breaks))  # measuring is slow, and often repeated
    if _measured.get(record, (None,))[0] != state:
        _measured[record] = state, *clearance.measure(record)
    return Verdict(record, *_measured[record][1:])


def _why_empty(record: Record) -> str:
    """The reason, for a message, why a record has no time steps."""
    if (ended := record.header["ended"]) != "completed":
        return f"the run ended before its first step ({ended})"
    return "nothing was filtered. Write r = protect(r, ...), and step the r that it returns"


def print_verdict(record: Record) -> None:
    """Print where a run's record is saved and, if it has any steps, its safety report."""
    lines = [f"The record is {record.path.name} and {record.path.stem}.npy in {record.path.parent}"]
    if len(record.rows) and not record.header["from_upload"]:
        lines.append(f"For the figure and the video: ecbf report {record.path.parent}")
    if len(record.rows):
        verdict = judge(record)
        lines = [str(verdict), *lines, f"Verdict: {verdict.conclusion}"]
    else:
        lines.append(f"No verdict: {_why_empty(record)}")
    say("\n".join(lines))


def say(text: str) -> None:
    """Print text, and escape any characters that the output's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
