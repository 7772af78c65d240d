"""Moradi et al. (2021): Wigner-Ville images, a pretrained network's features, NCA and kernel SVMs."""

from experiments.moradi2021_wvd.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
