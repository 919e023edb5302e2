"""The trade-off of Theorem 3: clearance and time per call against 8 to 2000 samples."""

import tempfile
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ecbf.report.study import Findings, Study
from ecbf.report.style import progress
from ecbf.report.summary import table
from ecbf.robotarium import Experiment, constant, judge, run
from shapes import Disc, Ellipse

COUNTS = (8, 16, 32, 64, 125, 250, 500, 1000, 2000)
CASES = [(method, solver) for method in ("sampled", "tight") for solver in ("cvxopt", "planar")]

head_on = Experiment(
    title="Head-on at a wall",
    safe_set=Disc(0.9),
    extent=Ellipse(0.15, 0.10),
    start=(0.35, 0.0, 0.0),
    controller=constant(0.15, 0.0),
    seconds=6,
)


def measure(method: str, solver: str, count: int) -> tuple[float, float]:
    """The mm from the wall at which it stops, and the median ms per call as it slides along."""
    stopping = head_on.varied(method, solver=solver, samples=count)
    with tempfile.TemporaryDirectory() as folder:
        stop = run(stopping, folder, quiet=True)
        slide = run(replace(stopping, start=(0.35, 0.0, 1.2), seconds=8), folder, quiet=True)
    acting = slide.steps[slide.steps["status"][:, 0] != b"nominal"]
    return 1000 * judge(stop).least_clearance, 1000 * float(np.median(acting["filter_time"]))


def work(figure: Figure) -> Findings:
    data = np.array([[measure(*case, n) for case in CASES] for n in progress(COUNTS, "samples")])
    room, cost = figure.subplots(1, 2, sharex=True)
    for i, (method, solver) in enumerate(CASES):
        style = {"color": "#0072B2" if method == "sampled" else "#D55E00", "marker": "."}
        cost.loglog(
            COUNTS,
            data[:, i, 1],
            "-" if solver == "cvxopt" else "--",
            label=f"{method}, {solver}",
            **style,
        )
        if solver == "cvxopt":
            room.loglog(COUNTS, data[:, i, 0], **style)
    room.set(xlabel="samples", ylabel="clearance where it stops (mm)")
    cost.set(xlabel="samples", ylabel="time per call (ms)")
    for axis in (room.xaxis, room.yaxis, cost.yaxis):
        axis.set_major_formatter("{x:g}")
    figure.legend(loc="outside upper center", ncols=4)
    heading = ["samples", "sampled (mm)", "tight (mm)", *(f"{m}, {s} (ms)" for m, s in CASES)]
    rows = [
        [str(n), *(f"{value:.2f}" for value in (*row[::2, 0], *row[:, 1]))]
        for n, row in zip(COUNTS, data, strict=True)
    ]
    return Findings(bool(data[..., 0].min() > 0), table([heading, *rows]), data)


study = Study("An ellipse driven head-on at a wall", work)

if __name__ == "__main__":
    study.run_as_script()
