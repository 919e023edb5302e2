"""The testbed's rules, as its simulator and its guide state them."""

import math
import sys

from ecbf.errors import EcbfError
from ecbf.model.robot import COLLISION_RULES

LONGEST_RUN = 600  # seconds; the longest duration that the upload form accepts
FORM_ROBOTS = 18  # the most robots that the upload form accepts
MOST_ROBOTS = 20  # the most robots that the guide of 2024 allows
_RESERVE = 10  # seconds, for loading and for the verdict
# In metres: two robots collide if the points this far ahead of their axles come this close.
COLLISION_OFFSET, COLLISION_DISTANCE = COLLISION_RULES[0]
# The kinds of data file that an upload may hold.
DATA_SUFFIXES = (".npy", ".mat", ".png", ".jpg", ".jpeg", ".gif", ".tiff", ".bmp")
DATA_CURE = (
    "keep data in .npy files beside the experiment, opened with Path(__file__).with_name(...), "
    "and read outlines with load_shape"
)

# The import names of the packages in the simulator's libraries.txt.
_INSTALLED = """
PIL certifi charset_normalizer cloudpickle cmake contourpy cuda cv2 cvxopt cycler dateutil
exceptiongroup filelock fontTools fsspec graphviz gtsam gym gym_notices idna importlib_metadata
iniconfig jinja2 joblib kiwisolver lit markupsafe matplotlib mpl_toolkits mpmath networkx numpy
nvidia owncloud packaging pendulum pluggy pygments pylab pyparsing pytest pytzdata requests rps
scipy shapely six sklearn sympy threadpoolctl tomli torch torchaudio torchvision triton
typing_extensions tzdata urllib3 yaml zipp
"""
# Standard modules that are newer than the testbed's Python 3.10.
_SINCE_3_10 = {"tomllib", "annotationlib", "compression", "profiling"}
LIBRARIES = frozenset(_INSTALLED.split()) | (sys.stdlib_module_names - _SINCE_3_10)


class RefusedError(EcbfError):
    """An upload would fail on the testbed. The message gives the cause and how to fix it."""

    def __init__(self, cause: str, cure: str) -> None:
        """Make the message from why the upload would fail (`cause`) and how to fix it (`cure`)."""
        super().__init__(f"{cause}\n  To fix it: {cure}")
        self.cause = cause
        self.cure = cure


def duration(seconds: float, robots: int, stretch: float, planning: float = 0.0) -> int:
    """Return the seconds to request on the Robotarium for a run of nominal length `seconds`.

    Every step is allowed `stretch` times its nominal period. Time for planning, a reserve and the
    drive to the start are added. Logs that users published show that drive taking up to 192 s, for
    16 robots.
    """
    return math.ceil(stretch * seconds + planning + _RESERVE + max(60, 12 * robots))


def check_duration(seconds: float, robots: int, stretch: float, planning: float = 0.0) -> None:
    """Raise RefusedError if a run needs more than the 600 s that the Robotarium's form accepts.

    It needs `seconds` times `stretch` (the bound on the sampling period over the nominal one), plus
    `planning` seconds, a reserve, and the robots' drive to their start poses.
    """
    if (total := duration(seconds, robots, stretch, planning)) > LONGEST_RUN:
        most = (LONGEST_RUN - duration(0, robots, stretch, planning)) // stretch
        raise RefusedError(
            f"the run is too long: {total} s with stretched steps and the drive to the start, "
            f"of {LONGEST_RUN} s allowed",
            f"shorten it to {most:.0f} s, for instance with --seconds",
        )
