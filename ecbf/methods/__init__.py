"""One file per way of turning a safe set and a body into a program."""
