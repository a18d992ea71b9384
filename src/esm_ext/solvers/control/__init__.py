"""The state of one run: its clock, its log, and what it shares with those beside it."""
