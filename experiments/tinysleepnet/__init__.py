"""TinySleepNet (Supratak and Guo, EMBC 2020): a small CNN and one LSTM, trained on augmented nights."""

from experiments.tinysleepnet.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
