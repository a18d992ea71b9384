"""A solve's log: where it goes, and its objective values in the user's units."""
