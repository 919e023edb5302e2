"""What figures and videos have in common."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

from ecbf.robotarium import clearance, floor
from ecbf.robotarium.verdict import Verdict

T = TypeVar("T")

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' titles are text, even with a $ in them
    "text.usetex": False,
}


class Run(NamedTuple):
    """A judged run, with what it is called in legends."""

    label: str
    verdict: Verdict


@contextmanager
def paper_style() -> Iterator[None]:
    """Make and save figures within this."""
    with matplotlib.rc_context(_STYLE):
        yield


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """A progress bar on standard error, for work that takes more than a moment."""
    layout = None if total or isinstance(items, Sized) else "{desc}: {elapsed}"
    return tqdm(items, label, total, bar_format=layout, leave=False, delay=0.5, mininterval=0.5)


def save(figure: Figure, stem: Path) -> list[Path]:
    """Write a figure as PNG and as PDF."""
    paths = [stem.with_suffix(".png"), stem.with_suffix(".pdf")]
    for path in paths:
        figure.savefig(path, dpi=200, bbox_inches="tight")
    return paths


def tint(runs: Sequence[Run], run: int, robot: int) -> str:
    """One run is coloured by robot, and several by run."""
    return floor.colour(run if len(runs) > 1 else robot)


def view_of(runs: Sequence[Run]) -> tuple[float, float, float, float]:
    """Left, bottom, right and top of all that the robots covered, and of the room near it."""
    boxes = []
    for _, verdict in runs:
        record = verdict.record
        reach = max(map(clearance.radius, record.extents))
        xy = record.rows["true_pose"][:, :2]
        covered = shapely.box(*xy.min(axis=(0, 2)) - reach, *xy.max(axis=(0, 2)) + reach)
        boxes += [covered, shapely.clip_by_rect(record.safe_set, *covered.buffer(3).bounds)]
    left, bottom, right, top = shapely.total_bounds(boxes)
    pad = 0.03 * max(right - left, top - bottom)
    return left - pad, bottom - pad, right + pad, top + pad


def draw_scene(axes: Axes, runs: Sequence[Run], aspect: float | None = None) -> None:
    """The rooms and the goals, to scale; widened to the aspect ratio if one is given."""
    left, bottom, right, top = view_of(runs)
    width, height = right - left, top - bottom
    if aspect:
        width, height = max(width, height * aspect), max(height, width / aspect)
    axes.set_xlim((left + right) / 2 + np.array([-0.5, 0.5]) * width)
    axes.set_ylim((bottom + top) / 2 + np.array([-0.5, 0.5]) * height)
    axes.set_aspect("equal")
    first = runs[0].verdict.record
    floor.draw_room(axes, first.safe_set, first.header["goals"])
    for index, (_, verdict) in enumerate(runs):
        if not verdict.record.safe_set.equals_exact(first.safe_set, 1e-6):
            for ring in shapely.get_rings(shapely.get_parts(verdict.record.safe_set)):
                axes.plot(*ring.xy, ":", color=floor.colour(index), scalex=False, scaley=False)


def draw_clearance(axes: Axes, runs: Sequence[Run]) -> None:
    """The least clearance over time, on a scale that shows both millimetres and decimetres."""
    for index, (_, verdict) in enumerate(runs):
        axes.plot(verdict.record.times, 1000 * verdict.least.min(axis=1), color=floor.colour(index))
    axes.set_yscale("symlog", linthresh=10, linscale=0.6)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.axhline(0, color=floor.WALL, lw=0.8)
    low = min(-2.0, 1500 * min(verdict.least_clearance for _, verdict in runs))
    axes.axhspan(low, 0, color=floor.OUTSIDE, lw=0)
    axes.set_ylim(bottom=low)
    axes.set_xlim(0, max(0.1, *(verdict.record.times[-1] for _, verdict in runs)))
    axes.set_ylabel("clearance (mm)")
