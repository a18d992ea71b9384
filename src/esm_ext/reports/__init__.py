"""The record of a solve, as JSON, on one screen, and as a page."""
