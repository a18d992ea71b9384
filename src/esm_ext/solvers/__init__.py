"""The ways to solve one Problem once.

config, control, solver_run, solver
    What is configured, the state of one run, both together, and the Solver that plugins get.
barrier
    Running esm-ext's own interior-point method, which is ``esm_ext.barrier``, on a Problem.
highs
    HiGHS, in this process or in a helper.
others
    Every other solver, through linopy.
box, milp, repairs
    Methods that take several solves.
dialects, logs
    What each solver calls its options, and where its log goes.
"""
