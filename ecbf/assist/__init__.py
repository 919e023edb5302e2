"""Manoeuvres that help a method out of stalls and away from obstacles. Start at `assistant.py`.

Safety does not depend on this package, because the gate checks every command that it proposes.
"""
