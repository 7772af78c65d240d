"""The old name of `image_batches`, until the benchmarks use the new one."""

from experiments.phan_shared.filter_bank import image_batches as epoch_batches

__all__ = ["epoch_batches"]
