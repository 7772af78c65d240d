"""The baselines in PyTorch. The function runs in the peer's environment, so it imports all that it uses.

The peer gets every advantage that we know of. Its LSTMs are PyTorch's fused ones, which have no peepholes.
Its Adam is fused, and its convolutions are in the layout that `layout` names.
"""

from collections.abc import Callable

REQUIREMENTS = ("torch==2.13.0", "braindecode==1.8.1")


def prepare_step(name: str, batch: str, layout: str, mode: str) -> Callable[[], object]:
    """A training step on one thread. `layout` may be channels_last, and `mode` may be compiled."""
    import math
    import sys
    import warnings
    from unittest import mock

    import torch
    from torch import nn

    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    memory_format = torch.channels_last if layout == "channels_last" else torch.contiguous_format

    def convolve(inputs: int, filters: int, width: int, stride: int = 1) -> nn.Module:
        """Of height 1, since only a Conv2d has the layout channels_last. Padding is cheaper than "same"."""
        convolution = nn.Conv2d(
            inputs, filters, (1, width), (1, stride), (0, (width - stride + 1) // 2), bias=False
        )
        return nn.Sequential(convolution, nn.BatchNorm2d(filters), nn.ReLU(inplace=True))

    class Shorten(nn.Module):
        """A kernel of even width gives one sample too many."""

        def forward(self, hidden: torch.Tensor) -> torch.Tensor:
            return hidden[..., :-1]

    def branch(first: int, width: int, stride: int, pool: int, later_width: int, last_pool: int) -> nn.Module:
        layers = [convolve(1, first, width, stride), nn.MaxPool2d((1, pool), ceil_mode=True), nn.Dropout(0.5)]
        for inputs in (first, 128, 128):
            layers += [convolve(inputs, 128, later_width), Shorten()]
        return nn.Sequential(*layers, nn.MaxPool2d((1, last_pool), ceil_mode=True), nn.Flatten())

    class TinySleepNet(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.cnn = branch(128, 50, 6, 8, 8, 4)
            for layer in self.cnn.modules():
                if isinstance(layer, nn.BatchNorm2d):
                    layer.eval()  # as in the authors' code, and in ours
            self.lstm = nn.LSTM(2048, 128, batch_first=True)
            self.dropout = nn.Dropout(0.5)
            self.output = nn.Linear(128, 5)

        def forward(self, epochs: torch.Tensor) -> torch.Tensor:
            signals = epochs.reshape(-1, 1, 1, 3000).to(memory_format=memory_format)
            features = self.dropout(self.cnn(signals)).unflatten(0, epochs.shape[:2])
            return self.output(self.dropout(self.lstm(features)[0])).transpose(1, 2)

    class DeepSleepNet(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.branches = nn.ModuleList([branch(64, 50, 6, 8, 8, 4), branch(64, 400, 50, 4, 6, 2)])
            self.forwards = nn.LSTM(3072, 512, 2, batch_first=True, dropout=0.5)
            self.backwards = nn.LSTM(3072, 512, 2, batch_first=True, dropout=0.5)
            self.shortcut = nn.Sequential(nn.Linear(3072, 1024, bias=False), nn.BatchNorm1d(1024), nn.ReLU())
            self.dropout = nn.Dropout(0.5)
            self.output = nn.Linear(1024, 5)

        def forward(self, epochs: torch.Tensor) -> torch.Tensor:
            signals = epochs.reshape(-1, 1, 1, 3000).to(memory_format=memory_format)
            rows = self.dropout(torch.cat([each(signals) for each in self.branches], dim=1))
            features = rows.unflatten(0, epochs.shape[:2])
            stacks = [self.forwards(features)[0], self.backwards(features.flip(1))[0].flip(1)]
            hidden = self.dropout(torch.cat(stacks, dim=2)) + self.shortcut(rows).unflatten(
                0, epochs.shape[:2]
            )
            return self.output(self.dropout(hidden)).transpose(1, 2)

    clip_norm = math.inf
    if name == "tinysleepnet":
        network = TinySleepNet()
        inputs = torch.randn(int(batch), 20, 3000)
        clip_norm = 5
    elif name == "deepsleepnet":
        network = DeepSleepNet()
        inputs = torch.randn(int(batch), 25, 3000)
        clip_norm = 10
    else:
        # braindecode imports torchaudio for its filters, and PyPI's does not load beside PyTorch's CPU build.
        sys.modules["torchaudio"] = sys.modules["torchaudio.functional"] = mock.MagicMock()
        sys.modules["torchaudio.transforms"] = mock.MagicMock()
        from braindecode.models import USleep

        network = USleep(n_chans=2, sfreq=128, n_outputs=5, n_times=3840)
        inputs = torch.randn(int(batch), 35, 2, 3840)
    stages = torch.randint(5, inputs.shape[:2])
    network = network.to(memory_format=memory_format)
    optimizer = torch.optim.Adam(network.parameters(), 1e-4, amsgrad=name == "usleep", fused=True)
    forward = torch.compile(network) if mode == "compiled" else network

    def step() -> None:
        optimizer.zero_grad()
        nn.functional.cross_entropy(forward(inputs), stages).backward()
        if clip_norm < math.inf:
            nn.utils.clip_grad_norm_(network.parameters(), clip_norm, foreach=True)
        optimizer.step()

    return step
