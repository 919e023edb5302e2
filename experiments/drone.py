"""The general interface in 3-D: an ellipsoidal drone, in a wind, in a spherical room."""

from collections.abc import Callable

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy.spatial import SphericalVoronoi

from ecbf import SampledFilter, SosFilter, System
from ecbf.report.study import Findings, Study

AXES, WIND, M, STEP = np.array([0.25, 0.25, 0.08]), np.array([0.1, 0, 0]), 0.5, 0.02
x, y = sp.symbols("x1:4"), sp.symbols("y1:4")
E = sum(((y[i] - x[i]) / AXES[i]) ** 2 for i in range(3)) - 1
system = System.from_sympy(x, y, f=WIND, g=sp.eye(3), h=1 - sum(c**2 for c in y), E=E)


def sphere(count: int) -> np.ndarray:
    """Points spread over the unit sphere, on a Fibonacci spiral."""
    z, turn = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


samples = sphere(1500)
gaps = np.linalg.norm(SphericalVoronoi(samples).vertices[:, None] - samples, axis=2).min(axis=1)
filters: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "no filter": lambda u, x: u,
    # |grad h| <= 2 in the room, and dE/dt is linear in y with a slope of at most 2 |dx/dt| / c^2.
    "sampled": SampledFilter(
        system,
        lambda x: x + samples * AXES,
        tau=2 * gaps.max() * AXES.max(),
        A=2,
        B=2 * (M + WIND[0]) / AXES.min() ** 2,
        gamma=100,
        max_norm=M,
    ),
    "sos": SosFilter(system, alpha1=3, alpha2=40, margin=0.5, size=AXES, max_norm=M),
}


def work(figure: Figure) -> Findings:
    times, skin = np.arange(900) * STEP, sphere(8000) * AXES
    paths = np.zeros((len(filters), len(times), 3))
    for path, safe in zip(paths, filters.values(), strict=True):
        for k, t in enumerate(times[:-1]):
            nominal = 0.4 * np.array([np.cos(t / 3), np.sin(t / 3), 0.6 * np.cos(t / 2.5)])
            path[k + 1] = path[k] + STEP * (WIND + safe(nominal, path[k]))
    # Judged on other points than the filter's: the room is a ball, so depth is 1 - |y|.
    depths = np.array(
        [[1 - np.linalg.norm(p + skin, axis=1).max() for p in path] for path in paths]
    )
    draw(figure, times, paths, depths)
    text = "\n".join(
        f"  {name:10} least clearance {1000 * d.min():7.1f} mm"
        for name, d in zip(filters, depths, strict=True)
    )
    return Findings(bool(depths[1:].min() > 0), text, paths)


def draw(figure: Figure, times: np.ndarray, paths: np.ndarray, depths: np.ndarray) -> None:
    above, gap = figure.subplots(1, 2, width_ratios=[1, 1.2])
    ring = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    above.plot(ring.real, ring.imag, color="k", lw=0.8)
    for name, path, depth, colour in zip(
        filters, paths, depths, ("0.4", "#0072B2", "#D55E00"), strict=True
    ):
        above.plot(*path[np.minimum.accumulate(depth) > -0.4, :2].T, color=colour)
        gap.plot(times, 1000 * depth, color=colour, label=name)
    for position in paths[2, ::220]:
        above.fill(
            *(position[:2] + AXES[:2] * np.c_[ring.real, ring.imag]).T, "#D55E00", alpha=0.15, lw=0
        )
    above.set(aspect="equal", xlim=(-1.1, 1.3), ylim=(-1.1, 1.3), xlabel="x (m)", ylabel="y (m)")
    above.set_title("from above, with the room's equator", size=9)
    gap.axhline(0, color="k", lw=0.8)
    gap.set(xlabel="time (s)", ylabel="clearance in 3-D (mm)", ylim=(-50, 250))
    gap.legend()


study = Study("An ellipsoidal drone in a spherical room", work)

if __name__ == "__main__":
    study.run_as_script()
