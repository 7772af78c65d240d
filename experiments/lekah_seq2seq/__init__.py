"""Lekah et al. (2021): a two-branch CNN, two GRU encoder-decoders on it, and SleepEEGNet, their aim."""

from experiments.lekah_seq2seq.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
