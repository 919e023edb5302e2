"""Eighteen robots of mixed shapes form a ring, a wave, an arrow and a heart."""

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment

from ecbf import Navigator
from ecbf.robotarium import Experiment, run_as_script
from shapes import Disc, Ellipse, Polygon, Rectangle

room, dart = Rectangle(3.16, 1.96), Polygon([(0.13, 0), (-0.06, 0.08), (-0.06, -0.08)])
extents = [Ellipse(0.1, 0.07), Rectangle(0.16, 0.12), Disc(0.07, center=(0.02, 0)), dart] * 5
grid = np.vstack([np.mgrid[-1.25:1.25:6j, -0.6:0.6:3j].reshape(2, -1), np.zeros(18)])

t = np.linspace(0, 2 * np.pi, 200)
ring = 1.25 * np.cos(t) + 0.75j * np.sin(t)
wave = 0.44 * (t - np.pi) + 0.7j * np.sin(1.5 * t)
arrow = [1.35, 0.45 + 0.75j, 0.45 + 0.2j, -1.3 + 0.2j, -1.3 - 0.2j, 0.45 - 0.2j, 0.45 - 0.75j, 1.35]
heart = 1.15 * np.sin(t) ** 3 + 0.056j * (
    13 * np.cos(t) - 5 * np.cos(2 * t) - 2 * np.cos(3 * t) + 2.2
)

figures = [grid]
for outline in (ring, wave, np.array(arrow), heart):
    line = shapely.LineString(np.column_stack([outline.real, outline.imag]))
    points = shapely.line_interpolate_point(line, np.arange(18) / 18, normalized=True)
    z = shapely.get_coordinates(points) @ [1, 1j]
    slots = np.array([z.real, z.imag, np.angle(np.roll(z, -1) - np.roll(z, 1))])
    distances = np.abs(figures[-1][0] + 1j * figures[-1][1] - z[:, None]).T
    figures.append(slots[:, linear_sum_assignment(distances**2)[1]])

experiment = Experiment(
    title="Eighteen shapes in formation",
    description="Robots with projected extents plan their ways from one figure to the next.",
    safe_set=room,
    extent=extents[:18],
    start=grid,
    controller=Navigator(room, extents[:18], figures[-1], via=figures[1:-1], pause=2),
    goals=figures[-1],
    seconds=120,
    until_arrived=True,
    method="tight",
    settings={"solver": "planar"},
)

if __name__ == "__main__":
    run_as_script(experiment)
