"""Switching esm-ext on. Python imports this package at start-up, so it stays light."""
