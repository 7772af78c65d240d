"""Phan et al. (EMBC 2018): a bidirectional GRU with attention over an epoch's frames, and a linear SVM."""

from experiments.phan2018_arnn.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
