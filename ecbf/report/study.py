"""An experiment that is not a run of unicycles, and so makes its own figure."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ecbf.record.files import fresh_stem
from ecbf.record.verdict import say
from ecbf.report.style import paper_style, save
from shapes.arguments import Array


class Findings(NamedTuple):
    """What a study returns. `sound` is whether all came out safe, or as predicted."""

    sound: bool
    text: str
    data: Array


@dataclass(frozen=True)
class Study:
    """`work` draws on the empty figure that it is given, and returns its findings."""

    title: str
    work: Callable[[Figure], Findings]

    def run(self, folder: Path) -> bool:
        """Print the findings, and save them with the figure beside any earlier ones."""
        folder.mkdir(parents=True, exist_ok=True)
        with paper_style():
            figure = Figure(figsize=(7, 3.2), layout="constrained")
            sound, text, data = self.work(figure)
            stem = fresh_stem(folder, "study")
            save(figure, stem)
        np.save(stem.with_suffix(".npy"), data, allow_pickle=False)
        stem.with_suffix(".txt").write_text(f"{self.title}\n{text}\n", encoding="utf-8")
        say(f"{self.title}\n{text}\nWrote {stem.name}.txt, .npy, .png and .pdf in {folder}")
        return sound

    def run_as_script(self) -> None:
        """Run, with the output under runs/, and exit."""
        sys.exit(0 if self.run(Path("runs", Path(sys.argv[0]).stem)) else 1)
