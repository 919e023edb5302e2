"""A dry run of ./main.py as the testbed would run it, but without a screen and without waiting.

This is a script for a separate process, and imports nothing of the project. Its arguments are the
libraries that the upload may import. It prints how long one drawing of the floor takes, and the
starts that the simulator was asked for.
"""

import importlib
import json
import os
import re
import runpy
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path.cwd().resolve()
PROJECT = ("ecbf", "experiments", "run_local", "shapes", "submit")


class OnlyTheTestbed:
    """An import hook that makes an import fail here if it would fail on the testbed."""

    def __init__(self, libraries: Sequence[str]) -> None:
        """Store the top-level module names to allow: those installed on the Robotarium."""
        self._libraries = set(libraries)

    def find_spec(self, name: str, *_: Any) -> None:
        """Raise ModuleNotFoundError if uploaded code imports a module that the Robotarium lacks.

        Otherwise returns None, which leaves the import to Python's other finders.
        """
        if "." in name or name in self._libraries or (HERE / f"{name}.py").exists():
            return
        frame = sys._getframe(1)
        while frame.f_back and "importlib" in frame.f_code.co_filename:
            frame = frame.f_back
        caller = Path(frame.f_code.co_filename)  # modules in ecbf_library.py have relative paths
        if (
            name in PROJECT
            or caller.parent == HERE
            or (caller.suffix == ".py" and not caller.is_absolute())
        ):
            raise ModuleNotFoundError(f"{name} is not uploaded, nor among the testbed's libraries")


def read_by(event: str, arguments: tuple[Any, ...], folder: Path) -> Path | None:
    """Return the data file that an audit event reads, if user code in `folder` asked; else None."""
    if event != "open" or not isinstance(arguments[0], str | Path) or arguments[2] & 3:
        return None
    path = Path(arguments[0]).resolve()
    for frame, _ in list(traceback.walk_stack(sys._getframe()))[2:]:
        caller = Path(frame.f_code.co_filename)
        if re.search(
            r"importlib|runpy|pkgutil|linecache|matplotlib.font_manager|shapes.(files\.py|formats)|ecbf.(robotarium|loading|record)",
            str(caller),
        ):
            return None
        if caller.is_relative_to(folder) and not is_library(caller):
            return path if path.is_file() and not is_library(path) else None
    return None


def is_library(path: Path) -> bool:
    """Whether a file is Python's, an installed package's, ecbf_library.py or main.py."""
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    ours = path.name in ("ecbf_library.py", "main.py")
    return bool(installed) or ours or path.is_relative_to(Path(os.__file__).parent)


def only_uploaded_data(event: str, arguments: tuple[Any, ...]) -> None:
    """An audit hook that raises FileNotFoundError if user code reads a file outside the upload."""
    if (path := read_by(event, arguments, HERE)) and path.parent != HERE:
        raise FileNotFoundError(f"{path} is not in the upload")


def watch_starts(starts: list[Any]) -> None:
    """Patch rps's `Robotarium` to append each `initial_conditions` that it is given to `starts`.

    The simulator's behaviour is unchanged. An entry is None if no start poses were given.
    """
    kind = importlib.import_module("rps.robotarium").Robotarium

    def noting(name: str, position: int) -> None:
        """Patch the `Robotarium` method `name`, if it exists, to record the start poses it gets.

        `position` is the index of `initial_conditions` among its positional arguments.
        """

        def method(robots: Any, *arguments: Any, **options: Any) -> Any:
            """Call the wrapped method, record its `initial_conditions`, and return its result."""
            start: Any = options.get("initial_conditions", (*arguments, *[None] * 4)[position])
            asked = start.tolist() if getattr(start, "size", 0) else None
            known = len(starts)
            result = original(robots, *arguments, **options)
            starts[known:] = [asked]  # the constructor's own call of `initialize` does not count
            return result

        original: Any = getattr(kind, name, None)
        if original:
            setattr(kind, name, method)

    noting("__init__", 3)
    noting("initialize", 0)


def main() -> None:
    """Run ./main.py without a screen, allowing only the imports and files that the Robotarium has.

    Then print the seconds that drawing one frame takes, and the start poses that were requested.
    """
    sys.path[0] = str(HERE)
    os.environ["MPLBACKEND"] = "agg"
    import matplotlib.pyplot as plt
    import numpy as np
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    # Drawing every frame would take as long as the run, so a few are timed at the end instead.
    FigureCanvasAgg.draw_idle = lambda *_, **__: None  # type: ignore[method-assign]
    watch_starts(starts := list[Any]())
    sys.meta_path.insert(0, OnlyTheTestbed(sys.argv[1:]))
    sys.addaudithook(only_uploaded_data)
    sys.argv = ["main.py"]
    runpy.run_path(str(HERE / "main.py"), run_name="__main__")

    times = []
    for _ in range(7):
        began = time.perf_counter()
        plt.gcf().canvas.draw()
        times.append(time.perf_counter() - began)
    print(f"\ndrawing takes {np.median(times)}\nasked to start at {json.dumps(starts)}")


if __name__ == "__main__":
    main()
