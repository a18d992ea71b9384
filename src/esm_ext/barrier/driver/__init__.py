"""The barrier on a Problem.

attempt
    A whole solve: run it, and offer its answers to the check.
run, inner
    One run in a helper process, and the way from a Problem to arrays and back.
answers, certificates
    Its points as optima or vertices, and proofs that there is no optimum.
supports
    Many directions in this process, for MGA.
"""
