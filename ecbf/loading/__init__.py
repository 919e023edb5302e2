"""Finds the experiment, the script or the barrier in a user's file, and runs it."""
