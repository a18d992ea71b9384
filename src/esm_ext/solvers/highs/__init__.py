"""HiGHS through highspy. Helper processes import this package, so it stays light."""
