"""Giri, Fanany and Arymurthy (2016): a deep belief network, read by an HMM or by an LSTM."""

from experiments.giri2016_dbn_lstm.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
