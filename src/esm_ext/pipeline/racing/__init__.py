"""Running attempts side by side, and beside the solve that the framework would have run."""
