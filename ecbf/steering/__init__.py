"""The sources of commands other than the CBF methods: the MPC, fallbacks and slowing down.

Safety does not depend on this package, because the gate checks every command that it proposes.
"""
