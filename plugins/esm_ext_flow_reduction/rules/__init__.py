"""One rule to a module. Each `apply` gives a smaller Problem and its undo, or None."""
