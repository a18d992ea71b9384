"""The ways to solve one Problem once.

config, run_control, solver_run, solver
    What is configured, the state of one run, both together, and the Solver that plugins get.
highs
    HiGHS, in this process or in a helper.
others
    Every other solver, through linopy.
box, milp, incumbents, repairs
    Methods that take several solves, and what those on a MILP share.
dialects, logs
    What each solver calls its options, and where its log goes.
"""
