"""Executing plans: the supervisor, its progress checker, and the two tracking controllers."""
