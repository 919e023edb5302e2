"""Draws the README's picture of three barriers at one door: `python -m benchmarks.door`."""

import tempfile

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from benchmarks.page import DOCS
from ecbf.report import style
from ecbf.robotarium import floor, judge, run
from experiments.doorway import experiment

PANELS = {"point": "A point barrier", "shrunk": "A disc round the body", "tight": "The whole body"}


def main() -> None:
    """Each body is drawn where it is nearest to the wall."""
    with style.paper_style(), tempfile.TemporaryDirectory() as folder:
        figure = Figure(figsize=(9, 2.7), layout="constrained")
        for axes, (method, name) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
            verdict = judge(run(experiment.varied(method, solver="planar"), folder, quiet=True))
            path, body = verdict.record.rows["true_pose"][:, :, 0], verdict.record.extents[0]
            x, y, heading = pose = path[verdict.least.argmin()]
            depth = 1000 * verdict.least_clearance
            if not verdict.safe:
                colour, result = style.UNSAFE, f"goes {-depth:.0f} mm into the frame"
            elif not verdict.arrived:
                colour, result = "#8A5A00", "is safe, and never gets through"
            else:
                colour, result = floor.colour(0), f"passes with {depth:.0f} mm to spare"
            outside = style.draw_scene(axes, verdict, (-0.7, -0.5, 0.7, 0.5), 1.4)
            style.show_safe_set(axes, outside, verdict.record.safe_set)
            axes.plot(*path[:, :2].T, color=colour, lw=1, scalex=False, scaley=False)
            floor.Sprite(axes, body, colour, 0.35, 1.5).move(pose)
            point = (x + 0.05 * np.cos(heading), y + 0.05 * np.sin(heading))
            if method != "tight":
                axes.plot(*point, "o", color=colour, ms=4)
            if method == "shrunk":
                radius = np.abs(experiment.extents[0].outline.vertices - 0.05).max()
                axes.add_artist(Circle(point, radius, fill=False, ec=colour, ls="--"))
            axes.set_title(f"{name}\n{result}", color=colour, size=11)
            axes.set_axis_off()
        figure.savefig(DOCS / "door.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    main()
