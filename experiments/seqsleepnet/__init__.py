"""SeqSleepNet (Phan et al., IEEE TNSRE 2019): one RNN over an epoch's frames, and another over the epochs."""

from experiments.seqsleepnet.settings import EXPERIMENT

__all__ = ["EXPERIMENT"]
