"""Parameter sweeps over methods, settings, faults and seeds. Not uploaded to the testbed."""

from ecbf.sweep.from_python import run_sweep

__all__ = ["run_sweep"]
