"""Putting measured tables into docs/results.md."""

import os
import platform
import re
import sys
from importlib import metadata
from pathlib import Path

from benchmarks.plots import PLOTS, draw

PAGE = Path(__file__).resolve().parent.parent / "docs" / "results.md"


def publish(section: str, text: str) -> None:
    """Print the text. Given --publish, put it between the section's marks, with its plot."""
    print(text)
    if "--publish" in sys.argv:
        marks = rf"(<!-- {section} -->\n).*?(<!-- end -->)"
        page = PAGE.read_text(encoding="utf-8")
        page, count = re.subn(
            marks, lambda match: f"{match[1]}{text}\n{match[2]}", page, flags=re.S
        )
        if count != 1:
            sys.exit(f"{PAGE.name} has no section marked {section}")
        PAGE.write_text(page, encoding="utf-8")
        if section in PLOTS:
            draw(section, text, PAGE.parent / "plots" / f"{section}.png")


def machine() -> str:
    """The processor and the versions that matter."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "cvxopt"))
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {versions}"
