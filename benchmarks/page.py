"""Putting measured tables into the manual."""

import os
import platform
import re
import sys
from importlib import metadata
from pathlib import Path

from benchmarks.plots import PLOTS, draw

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = DOCS / "results.md", DOCS / "reference" / "measurements.md"


def publish(section: str, text: str) -> None:
    """Print the text. Given --publish, put it between the section's marks, with its plot."""
    print(text)
    if "--publish" not in sys.argv:
        return
    marks = re.compile(rf"(<!-- {section} -->\n).*?(<!-- end -->)", re.S)
    pages = [page for page in PAGES if marks.search(page.read_text(encoding="utf-8"))]
    if len(pages) != 1:
        sys.exit(f"the manual must have one section marked {section}")
    old = pages[0].read_text(encoding="utf-8")
    pages[0].write_text(marks.sub(lambda m: f"{m[1]}\n{text}\n\n{m[2]}", old), encoding="utf-8")
    if section in PLOTS:
        draw(section, text, DOCS / "plots" / f"{section}.png")


def machine() -> str:
    """The processor and the versions that matter."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "cvxopt"))
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {versions}"


def is_over(name: str, found: float, target: float) -> bool:
    """Whether a figure is over its target. If so, that is printed, though never published."""
    if found > target:
        print(f"Missed: {name} is {found:.3g}, and should be at most {target:g}")
    return found > target
