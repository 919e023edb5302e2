"""The record of a run, its log and its verdict. They know neither rps nor the filter."""
