"""LP and MPS files, and bare Problems."""
