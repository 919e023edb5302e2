"""Making and checking the folder that is uploaded to the testbed. Nothing here contacts it."""

from submit.bundle import CAUTIOUS, Bundle, bundle
from submit.rules import RefusedError

__all__ = ["CAUTIOUS", "Bundle", "RefusedError", "bundle"]
