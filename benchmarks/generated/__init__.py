"""Models built in code, after the papers. Their data is made up unless a folder is given."""
