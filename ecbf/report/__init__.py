"""From run records to figures, video, tables and sweeps. None of this goes to the testbed."""

from ecbf.report.reading import read_records
from ecbf.report.study import Study
from ecbf.report.summary import report

__all__ = ["Study", "read_records", "report"]
