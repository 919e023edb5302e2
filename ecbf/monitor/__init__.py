"""Watches the robots: where they will be, whether they behave, and why one is not obeyed."""
