"""The Problem, its Solution, and the check that one answers the other."""
