import numpy as np
import pytest
from matplotlib import colormaps

from preprocessing.errors import InputError
from preprocessing.features.extractor import build_extractor
from preprocessing.features.wigner_ville import WignerVilleImages, colour_levels

TONE = np.cos(2 * np.pi * 10 * np.arange(3750) / 125).astype(np.float32)


def draw(epoch, **options):
    return next(WignerVilleImages(**options).draw(epoch[None], ("wvd",)))[0]


def test_a_tone_is_the_colour_maps_top_colour_at_its_height():
    image = draw(TONE)
    assert (image.shape, image.dtype) == ((227, 227, 3), np.uint8)
    rows, _ = np.nonzero((image == colormaps["viridis"](255, bytes=True)[:3]).all(axis=2))
    assert set(rows) == {226 - int(10 / 62.5 * 227)}


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_gain_and_offset_do_not_change_an_image(scale):
    epoch = np.random.default_rng(0).normal(size=3750)
    plain, changed = (draw(x, scale=scale, colour_map="gray").astype(int) for x in (epoch, 40 * epoch + 900))
    assert np.abs(plain - changed).max() <= 2
    assert plain.std() > 10


def test_linear_levels_span_the_range_and_log_levels_50_db():
    assert colour_levels(np.array([[-1.0, 0.0, 3.0]]), "linear").tolist() == [[0, 64, 255]]
    assert colour_levels(np.array([[1e-7, -1e-2, 1.0]]), "log").tolist() == [[0, 153, 255]]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_flat_epoch_is_one_colour(scale):
    with np.errstate(all="raise"):
        assert len(np.unique(colour_levels(np.zeros((4, 4), np.float32), scale))) == 1


def test_settings_travel_in_the_config_and_are_checked():
    images = WignerVilleImages(distribution="spwvd", size=64, scale="log")
    assert build_extractor(images.config()) == images
    with pytest.raises(InputError, match='must be one of wvd, spwvd, not "stft"'):
        build_extractor(images.config() | {"distribution": "stft"})
    with pytest.raises(InputError, match="16 to 1024 pixels"):
        WignerVilleImages(size=100_000)
