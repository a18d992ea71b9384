"""Errors, files, tables, cores and workers: what every layer above may use."""
