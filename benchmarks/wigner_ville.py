"""One 30 s epoch at 125 Hz to a 227 × 227 colour image of the plain WVD; tftb's is shrunk by Pillow.

Ours does less work for the same image: it computes the 227 lags that the image can show. tftb computes all
3,750, since its option for fewer (`n_fbins`) raises an IndexError. Both form the products in single
precision, but the NumPy that tftb needs has only a double-precision FFT.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.peers import peer_worker
from preprocessing.features.wigner_ville import WignerVilleImages

REQUIREMENTS = ("tftb==0.2.0", "numpy==1.26.4", "scipy==1.13.1", "matplotlib==3.9.4", "pillow==11.3.0")


def _with_tftb(folder: str) -> Callable[[], object]:
    import numpy as np
    from matplotlib import colormaps
    from PIL import Image
    from scipy.signal import hilbert
    from tftb.processing import WignerVilleDistribution

    epoch = np.load(f"{folder}/epoch.npy")

    def draw() -> np.ndarray:
        transform = WignerVilleDistribution(hilbert(epoch - epoch.mean()).astype(np.complex64))
        transform.tfr = np.zeros(transform.tfr.shape, np.complex64)
        full = transform.run()[0]
        small = np.asarray(Image.fromarray(full.astype(np.float32)).resize((227, 227)))[::-1]
        return colormaps["viridis"]((small - small.min()) / np.ptp(small), bytes=True)[..., :3]

    np.save(f"{folder}/image.npy", draw())
    return draw


@contextmanager
def contenders() -> Iterator[tuple[Callable[[], object], Callable[[], object]]]:
    epoch = np.random.default_rng(0).normal(0, 30, 3750).astype(np.float32)
    images = WignerVilleImages().draw(np.broadcast_to(epoch, (1_000_000, len(epoch))), ("wvd",))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "epoch.npy", epoch)
        with peer_worker(REQUIREMENTS, _with_tftb, folder) as baseline:
            greens = [
                image[..., 1].ravel() for image in (np.load(Path(folder) / "image.npy"), next(images)[0])
            ]
            if np.corrcoef(greens)[0, 1] < 0.8:  # other filters give 0.89; one pixel off, 0.3
                raise RuntimeError("tftb's image and ours differ, so their times cannot be compared.")
            yield baseline, lambda: next(images)
