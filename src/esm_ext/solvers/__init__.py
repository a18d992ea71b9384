"""HiGHS in memory, and every other solver through linopy."""
