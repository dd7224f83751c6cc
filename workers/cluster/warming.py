"""What the fork server loads before any local worker is forked from it, so that no worker has to load it again."""

import gc
from importlib import import_module

from stillscene.workers.allocator import keep_freed_memory

keep_freed_memory()  # before any thread has a heap of its own
gc.disable()  # the libraries make a million lasting objects, and no garbage
try:
    for name in "execution.tasks", "execution.graphs", "outputs.cog", "outputs.zarr_store":
        import_module(f"stillscene.workers.{name}")
    for name in "distributed", "stillscene.filters.nl_bayes.model", "stillscene.filters.sar_bayes.model":
        import_module(name)
    import_module("numba.core.registry").cpu_target.target_context.refresh()  # as it does before its first kernel
    gc.freeze()
finally:
    gc.enable()
