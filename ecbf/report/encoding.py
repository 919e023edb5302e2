"""Frames to an MP4 or a GIF, one at a time, through the ffmpeg that imageio-ffmpeg brings."""

import errno
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import imageio_ffmpeg

from ecbf.errors import EcbfError

_GIF = "fps=12.5,scale=560:-1:flags=area"


def encode(frames: Iterable[memoryview], size: tuple[int, int], fps: float, path: Path) -> Path:
    """Write RGBA frames as H.264 that browsers play, or as a GIF if `path` ends in .gif.

    The file appears only once it is whole.
    """
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        movie, result = (
            Path(scratch, "movie.mp4").resolve(),
            Path(scratch, "out" + path.suffix).resolve(),
        )
        source = [
            "-f",
            "rawvideo",
            "-pix_fmt",
            "rgba",
            "-s",
            "{}x{}".format(*size),
            "-r",
            f"{fps:.5f}",
        ]
        codec = ["-c:v", "libx264", "-preset", "superfast", "-crf", "21", "-pix_fmt", "yuv420p"]
        _ffmpeg([*source, "-i", "-", *codec, "-movflags", "+faststart", movie], frames)
        if path.suffix == ".gif":
            # Two passes, since one would hold every frame until the palette is known.
            palette = movie.with_name("palette.png")
            _ffmpeg(["-i", movie, "-vf", f"{_GIF},palettegen=max_colors=48", palette])
            _ffmpeg(
                ["-i", movie, "-i", palette, "-lavfi", f"{_GIF},paletteuse=dither=none", result]
            )
        else:
            result = movie
        return result.replace(path)


def _ffmpeg(arguments: list[str | Path], frames: Iterable[memoryview] = ()) -> None:
    try:
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *arguments]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, pipesize=2**20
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
