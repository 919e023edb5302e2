"""Figures, videos and tables from run records and sweeps. Not uploaded to the testbed."""

from ecbf.report.figure import draw_runs
from ecbf.report.reading import read_records
from ecbf.report.study import Study
from ecbf.report.summary import report
from ecbf.report.sweep_figure import draw_sweeps

__all__ = ["Study", "draw_runs", "draw_sweeps", "read_records", "report"]
