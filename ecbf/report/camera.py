"""Screen capture of the simulator's own figure, as the testbed's camera would see the floor.

In: the matplotlib figure at each step. Out: an MP4 or a GIF that shows the safe set, the bodies and
whatever the script draws.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from ecbf.record.files import fresh_stem
from ecbf.report.encoding import Write, encoding

_STEPS_PER_FRAME = 2  # at real speed; this gives only 15 frames a second, as each is drawn in full
_DPI = 120  # pixels per inch of the figure; more is sharper and slower


@contextmanager
def filming(
    folder: Path, kind: str, speed: float, time_step: float
) -> Iterator[Callable[[Figure], None]]:
    """Yield a function to call with the figure at each step, which adds frames to a video.

    The video is `camera.<kind>` in `folder`, numbered if that name is taken. The frames so far are
    kept however the run ends.
    """
    every = max(round(_STEPS_PER_FRAME * speed), 1)
    steps = 0
    size = (0, 0)
    write: Write | None = None
    folder = folder.resolve()
    stack = ExitStack()

    def film(figure: Figure) -> None:
        """Start the encoder on the first call, and write a frame once in `every` calls."""
        nonlocal steps, size, write
        if not write:
            width, height = (2 * round(_DPI * inches / 2) for inches in figure.get_size_inches())
            size = (width, height)
            path = fresh_stem(folder, "camera").with_suffix(f".{kind}")
            write = stack.enter_context(encoding(size, speed / (every * time_step), path))
        if steps % every == 0:
            figure.set_size_inches((size[0] + 0.1) / _DPI, (size[1] + 0.1) / _DPI, forward=False)
            with rc_context({"savefig.bbox": "standard"}):
                figure.savefig(frame := io.BytesIO(), format="rgba", dpi=_DPI)
            write(frame.getbuffer())
        steps += 1

    try:
        yield film
    finally:
        stack.close()
