"""Our own network, which reads band summaries in the context of the whole night. `hypnolab stage` uses it."""

from experiments.context_net.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
