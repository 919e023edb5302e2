"""The gate: a safety shield that admits only commands which it can prove safe.

The guarantee rests on this package and on `ecbf.model` alone. docs/guarantee.md has the proof.
"""
