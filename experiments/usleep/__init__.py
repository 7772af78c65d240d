"""U-Sleep (Perslev et al., npj Digital Medicine 2021): a convolutional network that reads a whole night."""

from experiments.usleep.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
