"""Calliope 0.7: reading its highs backend, and a backend that builds on whole arrays."""
