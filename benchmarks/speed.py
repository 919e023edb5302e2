"""Times the filter against the yardstick, all in one run: `python -m benchmarks.speed`.

The workloads take turns in many short rounds, so that a change in the machine's pace hits all
alike. The exit status is 1 if a target is missed.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.page import is_over, machine, publish
from benchmarks.peer import cbfpy_calls, rps_barrier
from benchmarks.workloads import Calls, case_study_2, crowd, filter_calls, timed, wavy_room
from ecbf import Unicycle, create_extent_barrier_certificate
from ecbf.errors import AssumptionWarning
from ecbf.report.style import progress
from ecbf.report.summary import table
from ecbf.robotarium import constant
from experiments.sos_disc import experiment as sos_disc
from shapes import Ellipse, PolarLp, Rectangle

ROUNDS, SLICES, PASSES = 40, 5, 5
PACKED, RPS = "20 packed boxes, planar", "20 packed, simulator 2.x's barrier"


class Entry(NamedTuple):
    """A workload, and the most that its median may be: `limit` times that of `base`."""

    calls: Calls
    limit: float | None = None
    base: str = "yardstick"


def build() -> object:
    """Case study 2's certificate, from new shapes."""
    return replace(case_study_2, safe_set=PolarLp(), extent=Ellipse(0.15, 0.1)).certificate()


def entries() -> tuple[dict[str, Entry], list[str]]:
    """All workloads, and the names of the peer's."""
    states = workloads.acting_states(case_study_2, 200)
    found = {"yardstick": Entry(workloads.yardstick(states))}
    for method, solver, limit in (
        ("sampled", "cvxopt", 1.0),
        ("sampled", "planar", 0.15),
        ("tight", "cvxopt", None),
        ("tight", "planar", 0.25),
    ):
        name, experiment = f"{method}, {solver}", case_study_2.varied(method, solver=solver)
        found[name] = Entry(filter_calls(experiment), limit)
        more = filter_calls(experiment.varied(seconds=22, samples=2000), 60)
        found[f"{name}, 2000 samples"] = Entry(more, 5, name)
    for solver in ("cvxopt", "planar"):
        few, many = (f"room of {count} vertices, {solver}" for count in (100, 1000))
        found[few] = Entry(filter_calls(wavy_room(100).varied(solver=solver), 60))
        found[many] = Entry(filter_calls(wavy_room(1000).varied(solver=solver), 60), 5, few)
    slow = replace(case_study_2, robot=Unicycle(acceleration=0.5, turn_acceleration=8))
    for method, solver in product(("sampled", "tight"), ("cvxopt", "planar")):
        calls = workloads.Replay(slow.varied(method, 20, solver=solver)).calls()
        found[f"{method}, {solver}, braking"] = Entry(calls, 3, f"{method}, {solver}")
    in_the_open = replace(case_study_2, safe_set=Rectangle(3, 2), controller=constant(0.1, 0.5))
    unchanged = workloads.Replay(in_the_open.varied(lambda dxu, x: dxu, 12))
    found["a filter that returns its input, in the open"] = Entry(unchanged.calls(), 0.1)
    for count, name in ((1, "one robot"), (4, "four robots")):
        found[f"{name} grinding, the gate alone"] = Entry(workloads.grinding(count).calls())
    found["sos"] = Entry(filter_calls(sos_disc, 60), 8)
    for solver in ("cvxopt", "planar"):
        found[f"20 robots, {solver}"] = Entry(crowd(5, 4, "sampled", solver), 15)
        found[f"200 robots, {solver}"] = Entry(
            crowd(20, 10, "sampled", solver), 15, f"20 robots, {solver}"
        )
    found |= _packed_entries()
    found["building the certificate"] = Entry([build] * 3, 100)
    peers = {f"cbfpy, {name}": Entry(calls) for name, calls in cbfpy_calls(states).items()}
    return found | peers, list(peers)


def _packed_entries() -> dict[str, Entry]:
    """Twenty robots as rps knows them, and simulator 2.x's own barrier on the same steps."""
    states = workloads.packed()
    ours = create_extent_barrier_certificate(Rectangle(3.2, 2), workloads.CHASSIS, solver="planar")
    found = {PACKED: Entry([partial(ours, *state) for state in states], 4)}
    found["20 packed boxes, planar, over 30 s"] = Entry(workloads.packed_run(30).calls(), 2)
    if theirs := rps_barrier():
        found[RPS] = Entry([partial(theirs, dxu.copy(), x) for dxu, x in states])
    return found


def worst_calls(yardstick: Calls) -> tuple[list[list[str]], bool]:
    """A table of the slowest call of each kind of run, and whether a target is missed.

    A run is repeated, and each call counts with its least time, as does the yardstick: a pause of
    the machine is no work of the filter's.
    """
    rows, missed = [["robots in contact", "median", "worst call"]], False
    for (columns, lines, limit), solver in product(((1, 2, 10), (3, 6, 25)), ("cvxopt", "planar")):
        ratios = []
        for replay in workloads.in_contact(columns, lines, solver):
            passes = [
                (np.median(list(map(timed, yardstick[::5]))), replay.times()) for _ in range(PASSES)
            ]
            units, times = zip(*passes, strict=True)
            ratios += list(np.min(times, axis=0) / min(units))
        name = f"{columns * lines} robots, {solver}"
        rows.append([name, f"{np.median(ratios):.3g}", f"{max(ratios):.3g}"])
        missed |= is_over(f"the worst call of {name}", max(ratios), limit)
    return rows, missed


def measure(found: dict[str, Entry]) -> dict[str, list[float]]:
    """Seconds per call. The first pass, for caches and compilation, is not counted."""
    times: dict[str, list[float]] = {name: [] for name in found}
    for turn in progress(range(ROUNDS + SLICES), "rounds"):
        for name, entry in found.items():
            for call in entry.calls[turn % SLICES :: SLICES]:
                times[name] += [timed(call)] * (turn >= SLICES)
    return times


def main() -> int:
    """Print the table, and with --publish put it in the manual."""
    warnings.simplefilter("ignore", AssumptionWarning)  # some teams start overlapping on purpose
    found, peers = entries()
    times = measure(found)
    median = {name: float(np.median(values)) for name, values in times.items()}
    rows, missed = [["call", "median (ms)", "median", "mean", "99th percentile"]], False
    for name, (_, limit, base) in found.items():
        if limit:
            missed |= is_over(f"{name}, over {base},", median[name] / median[base], limit)
        figures = median[name], np.mean(times[name]), np.percentile(times[name], 99)
        ratios = np.array(figures) / median["yardstick"]
        label = name.replace("yardstick", "one cvxopt QP")
        rows.append([label, f"{1000 * median[name]:.3f}", *(f"{r:.3g}" for r in ratios)])

    versus = 'cbfpy is not installed: pip install ".[benchmark]"'
    if peers:
        ratio = median["sampled, planar"] / min(median[name] for name in peers)
        versus = f'"sampled, planar" takes {ratio:.2f} of the time of cbfpy\'s best setting.'
        missed |= ratio > 0.8
    if RPS in median:
        ratio = median[PACKED] / median[RPS]
        versus += f" The packed team takes {ratio:.2f} of the time of simulator 2.x's barrier."
        missed |= ratio >= 1
    publish("speed", f"{table(rows)}\n\n{versus} Measured on {machine()}.")
    rows, too_slow = worst_calls(found["yardstick"].calls)
    publish("worst", table(rows))
    return int(missed or too_slow)


if __name__ == "__main__":
    sys.exit(main())
