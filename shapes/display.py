"""Rendering shapely geometries as SVG, for notebooks."""

import shapely

from shapes.arguments import WORLD

_PIXELS = 360  # the picture's longer side
_NEAR = 3.0  # metres shown of an unbounded shape, around its boundary point nearest the origin


def as_svg(area: shapely.Geometry, *over: shapely.Geometry) -> str:
    """Return an SVG of `area`, captioned with its size, with the geometries `over` drawn on top."""
    if max(map(abs, area.bounds)) > 0.999 * WORLD:
        nearest = shapely.shortest_line(area.boundary, shapely.Point(0, 0)).coords[0]
        area = area & shapely.Point(nearest).buffer(_NEAR, cap_style="square")
    left, bottom, right, top = shapely.total_bounds([area, *over])
    scale = _PIXELS / max(right - left, top - bottom)
    width, height = (right - left) * scale + 4, (top - bottom) * scale + 4
    paths = []
    for index, geometry in enumerate((area, *over)):
        drawn = shapely.transform(geometry, lambda xy: (xy - [left, top]) * [scale, -scale] + 2)
        parts = shapely.get_parts(drawn.simplify(0.1))
        lines = shapely.get_rings(parts) if geometry.area else parts
        commands = "".join(
            "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.coords) for line in lines
        )
        fill = "none" if not geometry.area else "#F3C9A8" if index else "#CFE5F3"
        paths.append(f'<path d="{commands}" fill="{fill}" fill-rule="evenodd" stroke="#2B2F36"/>')
    size = f"{right - left:.3g} x {top - bottom:.3g} m"
    label = f'<text y="{height + 13:.0f}" font-size="12" fill="gray">{size}</text>'
    frame = f'width="{max(width, 120):.0f}" height="{height + 16:.0f}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{"".join(paths)}{label}</svg>'
