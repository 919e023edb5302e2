"""Building and checking the folder to upload to the Robotarium. Nothing here contacts it."""

from submit.bundle import CAUTIOUS, Bundle, bundle
from submit.rules import RefusedError

__all__ = ["CAUTIOUS", "Bundle", "RefusedError", "bundle"]
