"""The ``esm-ext`` command."""
