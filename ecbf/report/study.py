"""Studies: experiments that are not runs of unicycles, and so draw their own figures."""

import os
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
    """A study's results. `sound` is whether everything came out safe, or as predicted."""

    sound: bool
    text: str
    data: Array


@dataclass(frozen=True)
class Study:
    """An experiment that is not a run of unicycles, and so draws its own figure.

    `work` is a function that draws on the empty figure that it is given, and returns `Findings`:
    whether the result is sound, a text to print, and an array of data to save.
    """

    title: str
    work: Callable[[Figure], Findings]

    def run(self, folder: str | os.PathLike[str]) -> bool:
        """Call `work`, which draws a figure, then print its text and save figure, text and data.

        Returns whether `work` reported its result as safe or as predicted. Earlier files in
        `folder` are not overwritten.
        """
        folder = Path(folder)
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
        """Run this study, save its figure, text and data under runs/, and exit the process.

        The exit status is 0 if the result was safe or as predicted, and 1 otherwise.
        """
        sys.exit(0 if self.run(Path("runs", Path(sys.argv[0]).stem)) else 1)
