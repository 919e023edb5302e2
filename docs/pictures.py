"""Draws the gallery by running each experiment: `python -m docs.pictures [NAME ...]`."""

import sys
import tempfile
import warnings
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import experiments
import run_local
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
        with Image.open(picture) as image:
            image.thumbnail((_WIDTH, _WIDTH), Image.Resampling.LANCZOS)
            small = image.convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    FOLDER.mkdir(exist_ok=True)
    small.save(FOLDER / f"{name}.png", optimize=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[1:] or experiments.built_in():
        draw(each)
