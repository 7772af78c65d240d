"""DeepSleepNet (Supratak et al., IEEE TNSRE 2017): two CNNs and bidirectional LSTMs, trained in two steps."""

from experiments.deepsleepnet.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
