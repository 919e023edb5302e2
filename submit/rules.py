"""The testbed's rules, as its simulator and its guide state them."""

import math
import sys

from ecbf.errors import EcbfError

MOST_ROBOTS = 20
LONGEST_RUN = 900
SAFE_LONGEST_RUN = 600  # one report gives this as the limit
START_DISTANCE, START_ANGLE = 0.05, 0.2
COLLISION_OFFSET, COLLISION_DISTANCE = 0.025, 0.135
DATA_SUFFIXES = (".npy", ".mat", ".png", ".jpg", ".jpeg")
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
_SINCE_3_10 = {"tomllib", "annotationlib", "compression", "profiling"}
LIBRARIES = frozenset(_INSTALLED.split()) | (sys.stdlib_module_names - _SINCE_3_10)


class RefusedError(EcbfError):
    """An upload would fail on the testbed. The message gives the cause and the cure."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause}\n  To fix it: {cure}")
        self.cause, self.cure = cause, cure


def duration(seconds: float, robots: int) -> int:
    """What to ask for: the run with a fifth to spare for slow steps, and the drive to the start.

    Logs that users published show that drive taking up to 192 s, for 16 robots.
    """
    return math.ceil(1.2 * seconds + max(60, 12 * robots))
