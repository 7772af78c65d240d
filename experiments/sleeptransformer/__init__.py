"""SleepTransformer (Phan et al., IEEE TBME 2022): one transformer over frames, and another over epochs."""

from experiments.sleeptransformer.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
