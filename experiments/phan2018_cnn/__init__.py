"""Phan et al. (EMBC 2018): a 1-max pooling CNN on time-frequency images, behind a learned filter bank."""

from experiments.phan2018_cnn.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
