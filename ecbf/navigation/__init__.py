"""Nominal controllers, and the navigator that plans and follows routes for whole bodies."""
