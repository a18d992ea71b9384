"""Solvers other than HiGHS: the ways through linopy and Pyomo, their licences and options."""
