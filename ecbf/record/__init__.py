"""The record of a run, its log and its verdict. None of them depends on rps or on the filter."""

from ecbf.record.display import as_html
from ecbf.record.files import Record

Record._as_html = as_html
