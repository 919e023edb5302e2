"""The colours, layout rules and drawing functions that figures and videos share."""

import io
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import Circle, PathPatch
from matplotlib.text import Text
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from tqdm import tqdm

from ecbf.errors import UnknownNameError
from ecbf.model.arguments import whole
from ecbf.record import clearance
from ecbf.record.files import Record
from ecbf.record.verdict import ARRIVED, Verdict
from ecbf.robotarium import floor
from shapes.arguments import Array

T = TypeVar("T")
View = tuple[float, float, float, float]

OUTSIDE = "#E4E7EB"  # the colour of the region outside the safe set
ACTED = "#F6C85F"  # the colour of steps on which a safety constraint changed the command
UNSAFE = "#D9262C"  # the colour of a safety violation
# A colour for each author: the component that wrote a command. "lookahead" is the MPC.
AUTHORS = {
    "method": "#C9D6E2",
    "route": "#BFE3C6",
    "lookahead": "#7B3FB8",
    "leave": "#009E73",
    "pace": "#E69F00",
    "stop": "#8A8F98",
    "watchdog": "#8C6D31",
    "gate": UNSAFE,
    "user": "#F3E3B5",
    "tight": "#56B4E9",
}
# The arrowhead that marks a robot's position and heading, in metres in the body frame.
CHASSIS = shapely.Polygon([(-0.03, -0.03), (0.045, 0), (-0.03, 0.03), (-0.015, 0)])
_COLUMNS = {1: 3.4, 2: 7.0}  # inches, as in IEEE's and Elsevier's two-column layouts
_LETTERS_PER_INCH = 16  # of 8-point text; labels are wrapped by this estimate
_CLUTTER = 30  # robots times plans, from which the final goals are not drawn, as they would confuse
# A pose counts as stationary within these metres and radians. That is more than a tracker's noise,
# and too little to see.
_STILL = (0.008, 0.05)

_STYLE: Any = {
    "font.size": 8,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",  # so that a figure keeps the width of its column
    "text.parse_math": False,  # users' titles are text, even with a $ in them
    "text.usetex": False,
}


PLAIN = "{x:.8g}"
"""A format for ticks that needs no offset or multiplier, which would lie over the labels."""


class PaperFigure(Figure):
    """A figure that shows itself in a notebook, without pyplot."""

    def _repr_png_(self) -> bytes:
        with paper_style():
            self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


class Run(NamedTuple):
    """A run's verdict, with the run's label in legends."""

    label: str
    verdict: Verdict

    @property
    def titled(self) -> str:
        """The run's label, with how much ecbf helped its filter in brackets unless already there.

        That is "bare" (no help), "gate alone" (only the safety shield) or "assisted".
        """
        level = self.verdict.record.level
        return self.label if level in self.label else f"{self.label} ({level})"


@contextmanager
def paper_style() -> Iterator[None]:
    """Apply the project's matplotlib style. Make and save figures inside this context."""
    with matplotlib.rc_context(_STYLE):
        yield


def inches_for(width: int) -> float:
    """Return the width in inches of a figure that spans one or two columns."""
    return _COLUMNS[whole("width", width, 1, 2)]


def chosen_panels(
    panels: Sequence[str] | None, known: Sequence[str], usual: Sequence[str]
) -> list[str]:
    """Return the plot names in `panels` without duplicates, or `usual` if there are none.

    Raises UnknownNameError for a name that is not in `known`.
    """
    names = list(dict.fromkeys([panels] if isinstance(panels, str) else panels or usual))
    for name in names:
        if name not in known:
            raise UnknownNameError("panel", name, known)
    return names


def fitted(text: str, inches: float) -> str:
    """Wrap a label to at most three lines of this width in inches."""
    return textwrap.fill(
        text, max(int(inches * _LETTERS_PER_INCH), 8), max_lines=3, placeholder="..."
    )


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Wrap an iterable in a progress bar, which appears only on a terminal and after 0.5 s."""
    layout = None if total or isinstance(items, Sized) else "{desc}: {elapsed}"
    hidden = not (sys.stderr and sys.stderr.isatty())
    return tqdm(
        items, label, total, False, bar_format=layout, disable=hidden, delay=0.5, mininterval=0.5
    )


def checked(figure: Figure) -> Figure:
    """Return the figure, after a warning if its fonts lack any of its letters."""
    missing = set()
    for text in figure.findobj(Text):
        if not (letters := text.get_text()).isascii():
            fonts = [
                get_font(findfont(FontProperties(family=[family])))
                for family in text.get_fontfamily()
            ]
            missing |= {c for c in letters if not any(f.get_char_index(ord(c)) for f in fonts)}
    if letters := "".join(sorted(missing - {"\n"})):
        warnings.warn(
            f"the figure's font lacks the letters {letters:.20}, so they are drawn as boxes. Add a "
            "font that has them to font.family in your matplotlibrc",
            stacklevel=2,
        )
    return figure


def fill_last_row(grid: list[Axes], count: int) -> None:
    """Remove all but the first `count` axes of a grid, and give the last of those their room."""
    if count < len(grid):
        spec: Any = grid[count - 1].get_subplotspec()
        grid[count - 1].set_subplotspec(spec.get_gridspec()[count - 1 :])
    for axes in grid[count:]:
        axes.remove()


def save(figure: Figure, stem: Path) -> list[Path]:
    """Save a figure as `stem`.png and `stem`.pdf, and return both paths. Its layout is frozen."""
    checked(figure).set_dpi(200)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    paths = [stem.with_suffix(".png"), stem.with_suffix(".pdf")]
    for path in paths:
        figure.savefig(path, dpi=figure.dpi)
    return paths


def view_of(runs: Sequence[Run]) -> View:
    """Return (left, bottom, right, top) around the robots' paths and the safe set near them."""
    boxes = []
    for _, verdict in runs:
        record = verdict.record
        stages = [shapes for _, _, shapes in record.stages()]
        reach = max(clearance.radius(extent) for each in stages for extent in each.extents)
        xy = record.rows["true_pose"][:, :2]
        covered = shapely.box(*xy.min(axis=(0, 2)) - reach, *xy.max(axis=(0, 2)) + reach)
        near = covered.buffer(3).bounds
        boxes += [covered, *(shapely.clip_by_rect(each.safe_set, *near) for each in stages)]
    left, bottom, right, top = shapely.total_bounds(boxes)
    pad = 0.03 * max(right - left, top - bottom)
    return left - pad, bottom - pad, right + pad, top + pad


def grid_for(count: int, view: View, aspect: float) -> tuple[int, int]:
    """Return the (rows, columns) of the grid in which `count` plots of `view` come out largest.

    `view` is (left, bottom, right, top), and `aspect` is the whole grid's width over its height.
    """
    width, height = view[2] - view[0], view[3] - view[1]
    grids = [(-(-count // columns), columns) for columns in range(1, count + 1)]
    grids = [(rows, columns) for rows, columns in grids if count > 4 or rows * columns == count]
    return max(grids, key=lambda grid: min(aspect / grid[1] / width, 1 / grid[0] / height))


def draw_scene(axes: Axes, verdict: Verdict, view: View, aspect: float) -> PathPatch:
    """Set the axes to `view`, widened to `aspect` (width / height), and draw goals and waypoints.

    Returns an empty patch, added to the axes, for later shading the outside of the safe set.
    """
    left, bottom, right, top = view
    record = verdict.record
    width, height = (
        max(right - left, (top - bottom) * aspect),
        max(top - bottom, (right - left) / aspect),
    )
    axes.set_xlim((left + right) / 2 + np.array([-0.5, 0.5]) * width)
    axes.set_ylim((bottom + top) / 2 + np.array([-0.5, 0.5]) * height)
    axes.set_aspect("equal")
    axes.set_autoscale_on(False)
    outside = PathPatch(floor.NOTHING, fc=OUTSIDE, ec=floor.WALL, lw=1.2, zorder=0.5)
    axes.add_artist(outside)
    if shows_goals(record):
        goals = record.header["goals"]
        for i, goal in enumerate(zip(*goals, strict=True)):  # rings, which hide no robot's arrow
            colour = floor.colour(i) if len(goals[0]) > 1 else "0.35"
            axes.add_artist(
                Circle(
                    goal, max(1.2 * ARRIVED, width / 120), fill=False, ec=colour, lw=1, zorder=0.8
                )
            )
    if (waypoints := record.header.get("waypoints")) is not None:
        axes.plot(*np.transpose(waypoints), "D", color="0.35", mfc="none", ms=4, zorder=0.8)
    return outside


def show_safe_set(axes: Axes, outside: PathPatch, safe_set: shapely.Geometry) -> None:
    """Reshape the patch `outside` to shade all of the axes' view that is outside the safe set."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    around = shapely.box(left, bottom, right, top).buffer(right - left, join_style="mitre")
    outside.set_path(floor.as_path(around - safe_set))


def shows_goals(record: Record) -> bool:
    """Whether to draw a run's goals: it has some, and robots times route plannings is small."""
    goals = record.header["goals"]
    plans = len(record.header.get("routes", ()))
    return goals is not None and plans * len(goals[0]) < _CLUTTER


def acting(runs: Sequence[Run]) -> str:
    """Return the legend text, such as "a wall acts", for steps where the filter changed a command.

    It mentions robots and obstacles too if these runs have several robots, or obstacles.
    """
    records = [run.verdict.record for run in runs]
    if any((verdict.acted & ~verdict.near).any() for _, verdict in runs):
        return "the filter acts"
    team = any(len(record.extents) > 1 for record in records)
    if any(record.obstacles for record in records):
        return "a wall, robot or obstacle acts" if team else "a wall or obstacle acts"
    return "a wall or robot acts" if team else "a wall acts"


def draw_heading(axes: Axes, run: Run, index: int, detail: str, inches: float) -> None:
    """Title the axes with a run's label, "safe" or "UNSAFE", and `detail`.

    The title is bold red if unsafe, or else in colour number `index`. The label wraps at `inches`.
    """
    verdict = run.verdict
    state = ("safe" if verdict.safe else "UNSAFE") + ", stuck" * verdict.stuck
    tint, weight = (floor.colour(index), "normal") if verdict.safe else (UNSAFE, "bold")
    axes.set_title(
        f"{fitted(run.titled, inches)}\n{state}, {detail}", color=tint, weight=weight, size=8
    )


def draw_scale_bar(axes: Axes) -> None:
    """Draw a scale bar of a round length, at most a fifth of the axes' width."""
    most = np.ptp(axes.get_xlim()) / 5
    length = max(n * 10.0 ** np.floor(np.log10(most / n)) for n in (1, 2, 5))
    label = f"{length:g} m" if length >= 1 else f"{100 * length:g} cm"
    bar = AnchoredSizeBar(
        axes.transData,
        length,
        label,
        "lower right",
        pad=0.2,
        borderpad=0.2,
        sep=1,
        size_vertical=most / 50,
        label_top=True,
        fontproperties={"size": 7},
    )
    bar.patch.set(lw=0, alpha=0.8)
    axes.add_artist(bar)


def expected_ways(record: Record, step: int) -> Array:
    """Return the moving obstacles' constant-velocity predictions at a step, as lines to plot.

    The result is 2 x K (x and y), with a column of NaN after each obstacle's segment.
    """
    row = record.rows[step]
    known = "obstacle_velocity" in (record.rows.dtype.names or ())
    paths = floor.expected_ways(
        row["obstacle_pose"],
        row["obstacle_velocity"] if known else np.zeros_like(row["obstacle_pose"]),
    )
    return np.pad(paths, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T


def routes_at(record: Record, step: int) -> list[Array]:
    """Return each robot's latest planned path (K x 2) as of this step, or [] if none yet."""
    plans = [
        entry["paths"] for entry in record.header.get("routes", []) if entry["step"] <= step + 1
    ]
    return [np.array(path) for path in plans[-1]] if plans else []


def draw_routes(axes: Axes, record: Record, step: int) -> None:
    """Draw each robot's latest planned path as of this step, as a dotted line."""
    routes = routes_at(record, step)
    for robot, route in enumerate(routes):
        axes.plot(
            *route.T,
            ":",
            color=floor.colour(robot) if len(routes) > 1 else "0.35",
            lw=1,
            zorder=0.9,
        )


def last_moving_step(record: Record) -> int:
    """Return the step from which all robots and obstacles stay at their final poses."""
    poses = np.concatenate([record.rows["true_pose"], record.rows["obstacle_pose"]], axis=2)
    poses = np.nan_to_num(poses)
    x, y, heading = (poses - poses[-1]).transpose(1, 0, 2)
    away = (np.hypot(x, y) > _STILL[0]) | (np.cos(heading) < np.cos(_STILL[1]))
    return int(np.flatnonzero(away.any(axis=1)).max(initial=-1)) + 1


def draw_clearance(axes: Axes, runs: Sequence[Run]) -> None:
    """Plot the least clearance over time, on a symmetric log scale if its range is wide."""
    for index, (_, verdict) in enumerate(runs):
        axes.plot(verdict.record.times, 1000 * verdict.least.min(axis=1), color=floor.colour(index))
        for first, _, _ in verdict.record.stages()[1:]:
            axes.axvline(verdict.record.times[first], color=floor.colour(index), ls="-.", lw=0.6)
    least = 1000 * min(verdict.least_clearance for _, verdict in runs)
    most = 1000 * max(verdict.least.min(axis=1).max() for _, verdict in runs)
    wide = max(most, -least) > max(50, 10 * least)  # a linear scale would hide the minimum
    if wide:
        axes.set_yscale("symlog", linthresh=10, linscale=0.6)
        steps = (1, 3) if least > -10 and most < 1000 else (1,)
        sizes = [step * 10.0**power for power in range(1, 7) for step in steps]
        axes.set_yticks([0, *sizes, *np.negative(sizes)])
        axes.yaxis.set_major_formatter("{x:g}")
    low = min(-2.0 if wide else -0.05 * most, 1.5 * least)
    axes.axhline(0, color=floor.WALL, lw=0.8)
    axes.axhspan(low, 0, color=OUTSIDE, lw=0)
    axes.set_ylim(low, max(most * (1.3 if wide else 1.08), 2))
    axes.set_xlim(0, max(0.1, *(verdict.record.times[-1] for _, verdict in runs)))
    axes.set_ylabel("clearance (mm)" + "\nlog beyond 10" * bool(wide))
