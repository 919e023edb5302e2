"""Draws the gallery and the tutorial's figures: `python -m docs.pictures [NAME ...|tutorial]`."""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import experiments
import run_local
from ecbf.loading.upload import REHEARSAL
from ecbf.report import draw_runs, read_records

FOLDER = Path(__file__).with_name("gallery")
_WIDTH = 640  # pixels: enough to tell the scene, and small enough to keep in the repository


def draw(name: str) -> None:
    """Run one experiment, and keep the paths of its figure, or the whole figure of a study."""
    with tempfile.TemporaryDirectory() as folder:
        run_local.main(["run", name, "--no-video", "--out", folder])
        picture = next(Path(folder).glob("*.png"))
        if any(Path(folder).glob("run*.txt")):
            figure: Figure = draw_runs(read_records(folder), panels=["paths"])
            figure.savefig(picture, dpi=_WIDTH / figure.get_figwidth())
        _keep(picture, FOLDER / f"{name}.png")


def draw_tutorial() -> None:
    """Follow the tutorial, and keep the figure of each step."""
    page = FOLDER.with_name("tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
            if name := re.match(r"# (\w+\.py)\n", text):
                Path(folder, name[1]).write_text(text)
            else:
                shell = sys.executable if language == "python" else "sh"
                environment = os.environ | {REHEARSAL: "1"}
                subprocess.run([shell, "-c", text], cwd=folder, env=environment, check=True)
        made = {"room": "room-as-read", "first": "first/report", "returned": "returned/report"}
        for step, stem in made.items():
            _keep(Path(folder, f"{stem}.png"), FOLDER.with_name("plots") / f"tutorial-{step}.png")


def _keep(picture: Path, path: Path) -> None:
    with Image.open(picture) as image:
        image.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(48, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[1:] or [*experiments.built_in(), "tutorial"]:
        draw_tutorial() if each == "tutorial" else draw(each)
