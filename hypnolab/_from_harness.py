"""Public names that live in the harness. A lazy stub can import only from its own package."""

from experiments.harness import Run, run

__all__ = ["Run", "run"]
