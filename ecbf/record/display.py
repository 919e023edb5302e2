"""A record as a notebook shows it: the robots' paths in the safe set, and the verdict."""

from html import escape

import numpy as np
import shapely

from ecbf.record.clearance import placed
from ecbf.record.files import Record
from ecbf.record.verdict import judge
from shapes.display import as_svg


def as_html(record: Record) -> str:
    """A run's title, drawn paths and table of results, as HTML. User-supplied text is escaped."""
    title = f"<b>{escape(record.header['title'])}</b>"
    if not len(record.rows):
        return f"{title}<p>It holds no step.</p>"
    verdict = judge(record)
    paths = record.rows["true_pose"].transpose(2, 0, 1)
    safe_set, extents = record.shapes_at(-1)
    bodies = [placed(extent, path[-1:])[0] for extent, path in zip(extents, paths, strict=True)]
    lines = [shapely.LineString(np.vstack([path[:1], path])[:, :2]) for path in paths]
    drawn = shapely.simplify([safe_set, *bodies, *lines], 0.002)
    facts = {**verdict.facts(), "verdict": verdict.conclusion}
    cells = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items())
    return f"{title}<div>{as_svg(*drawn)}</div><table>{cells}</table>"
