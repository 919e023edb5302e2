"""Frames to an MP4 or a GIF, one at a time, through the ffmpeg that imageio-ffmpeg brings."""

import errno
import os
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import imageio_ffmpeg

from ecbf.errors import EcbfError

_GIF = "fps=12.5:round=up:eof_action=pass,scale=560:-1:flags=area"  # the last frame is kept
_H264 = "-c:v libx264 -preset superfast -crf 21 -pix_fmt yuv420p -movflags +faststart"


def encode(frames: Iterable[memoryview], size: tuple[int, int], fps: float, path: Path) -> Path:
    """Write RGBA frames as H.264 that browsers play, or as a GIF if `path` ends in .gif.

    The file appears only once it is whole. ffmpeg is not told its folder, in which it would take a
    % for a pattern.
    """
    source = f"-f rawvideo -pix_fmt rgba -s {size[0]}x{size[1]} -r {fps:.5f} -i -"
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        _ffmpeg(f"{source} {_H264} movie.mp4", scratch, frames)
        if path.suffix != ".gif":
            return Path(scratch, "movie.mp4").replace(path)
        # Two passes, since one would hold every frame until the palette is known.
        _ffmpeg(f"-i movie.mp4 -vf {_GIF},palettegen=max_colors=48 palette.png", scratch)
        _ffmpeg(
            f"-i movie.mp4 -i palette.png -lavfi {_GIF},paletteuse=dither=none out.gif", scratch
        )
        return Path(scratch, "out.gif").replace(path)


def _ffmpeg(arguments: str, folder: str, frames: Iterable[memoryview] = ()) -> None:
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
            for frame in frames:
                process.stdin.write(frame)
            process.stdin.flush()
        except OSError as error:  # ffmpeg has ended, and its own message says why
            if error.errno not in (
                errno.EPIPE,
                errno.EINVAL,
            ):  # the second is Windows's word for it
                raise
        complaint = process.communicate()[1].decode(errors="replace").strip()
    if process.returncode:
        raise EcbfError(f"the video could not be written: {complaint}")
