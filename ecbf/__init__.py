"""Extent-compatible control barrier functions: safety filters for a robot's whole body."""

from ecbf.errors import (
    ArgumentError,
    AssumptionWarning,
    BarrierError,
    DoesNotFitError,
    EcbfError,
    NoAnswerError,
    NoRouteError,
    SolverError,
    StallWarning,
)
from ecbf.filter.certificate import ExtentBarrierCertificate, create_extent_barrier_certificate
from ecbf.general.filters import SampledFilter, SosFilter
from ecbf.general.system import System
from ecbf.methods.metrics import log_metrics
from ecbf.methods.seen import Neighbour, Seen
from ecbf.methods.signature import from_single_integrator
from ecbf.model.faults import TESTBED
from ecbf.model.link import NavigatorLink
from ecbf.model.obstacles import Obstacle
from ecbf.model.robot import Unicycle
from ecbf.navigation.navigator import Navigator
from ecbf.navigation.waypoints import Waypoint
from ecbf.version import __version__

__all__ = [
    "TESTBED",
    "ArgumentError",
    "AssumptionWarning",
    "BarrierError",
    "DoesNotFitError",
    "EcbfError",
    "ExtentBarrierCertificate",
    "Navigator",
    "NavigatorLink",
    "Neighbour",
    "NoAnswerError",
    "NoRouteError",
    "Obstacle",
    "SampledFilter",
    "Seen",
    "SolverError",
    "SosFilter",
    "StallWarning",
    "System",
    "Unicycle",
    "Waypoint",
    "__version__",
    "create_extent_barrier_certificate",
    "from_single_integrator",
    "log_metrics",
]
