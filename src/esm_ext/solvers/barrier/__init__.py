"""The barrier on a Problem: one run, certificates, and many directions."""
