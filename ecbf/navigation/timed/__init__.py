"""Planning in time: speed profiles, and a space-time beam search among moving obstacles."""
