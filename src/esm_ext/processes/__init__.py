"""Helper processes, in which a solve can be paused or killed at any moment."""
