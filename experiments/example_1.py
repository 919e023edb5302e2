"""Example 1: how near two and four samples let a disc come to a wall, against the closed form."""

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.optimize import bisect

from ecbf import SampledFilter, SolverError, System
from ecbf.report.study import Findings, Study

x, y = sp.symbols("x1 x2"), sp.symbols("y1 y2")
E = (x[0] - y[0]) ** 2 + (x[1] - y[1]) ** 2 - 1
system = System.from_sympy(x, y, f=[0, 0], g=sp.eye(2), h=-y[0], E=E)
A, B, GAMMA = 1.0, 2.0, 1.0


def sampled(count: int) -> tuple[SampledFilter, np.ndarray]:
    """The filter with the paper's two or four samples, and where those lie on the disc."""
    angles = (2 * np.arange(count) + 1) * np.pi / count
    offsets = np.column_stack([np.cos(angles), np.sin(angles)])
    tau = 4 * np.sin(np.pi / (2 * count))
    safe = SampledFilter(system, lambda x: x + offsets, tau=tau, A=A, B=B, gamma=GAMMA, max_norm=1)
    return safe, offsets


def feasible(x1: float, safe: SampledFilter) -> int:
    """1 if the program has an answer with the disc's centre at x1, and else -1."""
    try:
        safe([1, 0], [x1, 0])
    except SolverError:
        return -1
    return 1


def work(figure: Figure) -> Findings:
    axes, limits = figure.subplots(), []
    for count, colour in ((2, "#D55E00"), (4, "#0072B2")):
        safe, offsets = sampled(count)
        found, tau = bisect(feasible, -20, 0, args=(safe,), xtol=1e-6), safe.theorem.tau
        limits.append((count, found, -(B / GAMMA + A) * tau))
        axes.add_patch(Circle((found, 0), 1, color=colour, alpha=0.2))
        axes.plot(found + offsets[:, 0], offsets[:, 1], "o", color=colour, label=f"{count} samples")
        axes.axvline(limits[-1][2], color=colour, ls="--", lw=0.8)
        for dx, dy in offsets:
            axes.add_patch(Circle((found + dx, dy), tau / 2, fill=False, ec=colour, ls=":"))
    axes.axvspan(0, 0.6, color="0.8", label="unsafe")
    axes.set(aspect="equal", xlim=(-10.2, 0.6), ylim=(-2.6, 2.6), xlabel="x₁", ylabel="x₂")
    axes.set_title("The nearest feasible state. Dashed: the closed form. Dotted: radius τ/2")
    axes.legend(loc=(0.72, 0.7))
    text = "\n".join(f"  {n} samples: x1 <= {a:.4f}; closed form {b:.4f}" for n, a, b in limits)
    return Findings(all(abs(a - b) < 1e-3 for _, a, b in limits), text, np.array(limits))


study = Study("Example 1: a unit disc and a wall", work)

if __name__ == "__main__":
    study.run_as_script()
