"""Only the path of a command that the manual gives. The barrier is ``esm_ext.barrier``."""
