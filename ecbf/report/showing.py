"""`ecbf show`: a description and a picture of a loaded shape, on the arena for scale."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle

from ecbf.record.files import fresh_stem
from ecbf.report.style import paper_style
from ecbf.robotarium import floor
from shapes.files import Loaded


def describe_shape(loaded: Loaded) -> str:
    """Return one line with a loaded shape's file format, unit, size and bounds."""
    geometry = loaded.shape.geometry
    left, bottom, right, top = geometry.bounds
    unit = f"in {loaded.unit}" if loaded.unit else "with no unit stated, so read as metres"
    unit = "at the scale given" if loaded.format == "picture" else unit
    return (
        f"{loaded.format}, {unit}: {right - left:.4g} x {top - bottom:.4g} m, "
        f"area {geometry.area:.4g} m^2, {len(loaded.shape.outline.rings)} outline(s); "
        f"x from {left:.4g} to {right:.4g}, y from {bottom:.4g} to {top:.4g}"
    )


def show_shape(loaded: Loaded, name: str, folder: Path) -> Path:
    """Draw the shape on the arena, save a new PNG file in `folder`, and return its path."""
    left, bottom, right, top = loaded.shape.geometry.bounds
    arena = floor.ARENA
    low, high = np.minimum((left, bottom), arena[:2]), np.maximum((right, top), arena[2:])
    pad = 0.04 * (high - low).max()
    with paper_style():
        figure = Figure(figsize=(7, 5.4), layout="constrained")
        axes = figure.subplots()
        shape = PathPatch(
            floor.as_path(loaded.shape.geometry),
            fc="#CFE5F3",
            ec=floor.colour(0),
            lw=0.8,
            label="as read",
        )
        outline = Rectangle(
            arena[:2], 3.2, 2.0, fill=False, ec=floor.WALL, ls="--", label="the arena, 3.2 x 2 m"
        )
        for patch in (shape, outline):
            axes.add_artist(patch)
        (origin,) = axes.plot(
            0, 0, ">", color=floor.colour(1), ms=5, label="the origin; a body's axle, facing right"
        )
        axes.set(
            xlim=(low[0] - pad, high[0] + pad), ylim=(low[1] - pad, high[1] + pad), aspect="equal"
        )
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title("\n".join([name[-70:], *textwrap.wrap(describe_shape(loaded), 85)]), size=9)
        figure.legend(handles=[shape, outline, origin], loc="outside lower center", ncols=3)
        folder.mkdir(parents=True, exist_ok=True)
        path = fresh_stem(folder, f"{name.split('.')[0][:60] or 'shape'}-as-read").with_suffix(
            ".png"
        )
        figure.savefig(path, dpi=160, bbox_inches="tight")
    return path
