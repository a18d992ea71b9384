"""The way of a Problem through the plugins and a solver, and back to the check."""
