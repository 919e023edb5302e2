"""The safety filter. `step.py` is one step, and `build.py` chooses its parts."""
