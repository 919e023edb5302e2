"""The command line, which `run_local.py` runs."""
