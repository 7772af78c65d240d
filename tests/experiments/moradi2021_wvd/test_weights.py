import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from experiments.moradi2021_wvd import alexnet_weights, backbones
from experiments.moradi2021_wvd.backbones import BackboneFeatures, find_weights
from experiments.moradi2021_wvd.settings import Settings
from preprocessing._support import downloads
from preprocessing.errors import InputError


@pytest.fixture
def zoo(tmp_path, monkeypatch):
    """A server on loopback. Yields the path at which it looks for the file."""
    served = tmp_path / "served"
    served.mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)) as server:
        monkeypatch.setattr(alexnet_weights, "SERVER", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(alexnet_weights, "SHA256", hashlib.sha256(b"weights").hexdigest())
        monkeypatch.setattr(downloads, "_PAUSE_S", 0)
        monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield served / alexnet_weights.FILE
        server.shutdown()


def test_alexnet_is_downloaded_once(zoo):
    zoo.write_bytes(b"weights")
    path = find_weights("alexnet", None)
    zoo.unlink()
    assert find_weights("alexnet", None) == path
    assert path.read_bytes() == b"weights"


def test_a_failed_download_is_an_error_and_never_random_weights(zoo):
    with pytest.raises(InputError, match=r"answered 404.*--set weights=FILE.*--set backbone=resnet18"):
        find_weights("alexnet", None)
    zoo.write_bytes(b"other weights")
    with pytest.raises(InputError, match="published checksum"):
        find_weights("alexnet", None)


def test_the_users_file_must_exist_and_be_of_a_sane_size(tmp_path):
    path = tmp_path / "mine.onnx"
    with pytest.raises(InputError, match=r"no file .*mine.onnx"):
        find_weights("alexnet", str(path))
    with path.open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="over 1 GiB"):
        find_weights("alexnet", str(path))


def test_other_weights_under_the_same_name_have_another_cache_key(tmp_path):
    path, keys = tmp_path / "mine.onnx", []
    for content in (b"first", b"second"):
        path.write_bytes(content)
        keys.append(BackboneFeatures.of(Settings(weights=str(path))).config())
    assert keys[0] != keys[1]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(backbones._NEEDS, "alexnet", ("not_installed",))
    with pytest.raises(InputError, match=r'needs not_installed.*pip install ".\[backbones\]"'):
        find_weights("alexnet", None)
