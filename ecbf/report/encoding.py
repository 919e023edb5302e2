"""Streaming video encoding, by the ffmpeg that comes with imageio-ffmpeg.

In: RGBA frames, one at a time. Out: an MP4 or a GIF file.
"""

import errno
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import imageio_ffmpeg

from ecbf.errors import EcbfError
from ecbf.report.export import when_whole

_GIF = "fps=12.5:round=up:eof_action=pass,scale=560:-1:flags=area"  # the last frame is kept
_H264 = "-c:v libx264 -preset superfast -crf 21 -pix_fmt yuv420p -movflags +faststart"
_TO_GIF = (  # two passes, since one would hold every frame until the palette is known
    f"-i out.mp4 -vf {_GIF},palettegen=max_colors=48 palette.png",
    f"-i out.mp4 -i palette.png -lavfi {_GIF},paletteuse=dither=none out.gif",
)
Write = Callable[[memoryview], object]


def encode(frames: Iterable[memoryview], size: tuple[int, int], fps: float, path: Path) -> Path:
    """Write RGBA frames as H.264 that browsers play, or as a GIF if `path` ends in .gif."""
    with encoding(size, fps, path) as write:
        for frame in frames:
            write(frame)
    return path


@contextmanager
def encoding(size: tuple[int, int], fps: float, path: Path) -> Iterator[Write]:
    """Yield a function that encodes one RGBA frame at a time, in the formats of `encode`.

    The file appears only once it is complete. ffmpeg is given bare file names, because it would
    read a % in the folder's name as a pattern.
    """
    source = f"-f rawvideo -pix_fmt rgba -s {size[0]}x{size[1]} -r {fps:.5f} -i -"
    with tempfile.TemporaryDirectory() as scratch:
        with _ffmpeg(f"{source} {_H264} out.mp4", scratch) as write:
            yield write
        for arguments in _TO_GIF if path.suffix == ".gif" else ():
            with _ffmpeg(arguments, scratch):
                pass
        with when_whole(path) as draft:
            shutil.move(Path(scratch, "out.gif" if path.suffix == ".gif" else "out.mp4"), draft)


@contextmanager
def _ffmpeg(arguments: str, folder: str) -> Iterator[Write]:
    """Run ffmpeg in `folder`, and yield a function that writes to its standard input."""
    try:
        program = imageio_ffmpeg.get_ffmpeg_exe()
        program = os.path.abspath(program) if os.path.exists(program) else program
        command = [program, "-v", "error", *arguments.split()]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, pipesize=2**20, cwd=folder
        )
    except (RuntimeError, OSError) as error:
        raise EcbfError(
            "the video needs ffmpeg, which was not found or does not start. Reinstall "
            "imageio-ffmpeg, set IMAGEIO_FFMPEG_EXE to an ffmpeg, or pass --no-video"
        ) from error
    with process:
        assert process.stdin
        try:
            yield process.stdin.write
            process.stdin.flush()
        except OSError as error:  # ffmpeg has ended, and its own message says why
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports EINVAL
                raise
        complaint = process.communicate()[1].decode(errors="replace").strip()
    if process.returncode:
        raise EcbfError(f"the video could not be written: {complaint}")
