"""Child processes, in which work can be killed at any moment and a crash does no harm."""
