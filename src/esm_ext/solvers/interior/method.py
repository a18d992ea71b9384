"""``load()`` compiles the barrier, as ``esm-ext compile`` does."""

from esm_ext.barrier.task import load as load
