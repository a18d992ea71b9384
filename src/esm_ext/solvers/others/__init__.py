"""Solvers other than HiGHS: the way through linopy, their licences, and their options."""
