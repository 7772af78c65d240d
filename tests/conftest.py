import os
import shutil
import tarfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Tests run side by side, a core each.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HYPNOLAB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real sample data, ../shared/data, is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """The folder in which the manual's examples run: `night.edf`, `night.txt` and `nights/`."""
    from preprocessing import write_simulated_nights

    folder = tmp_path_factory.mktemp("samples")
    first, *_ = write_simulated_nights(folder / "nights", subjects=3, epochs=120)
    for suffix in (".edf", ".txt"):
        shutil.copy(first.with_suffix(suffix), folder / f"night{suffix}")
    return folder


def unpack_release(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("released") / name) as packed:
        packed.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """What be2a92b wrote: `nights`, `runs/PAPER`, `unfinished` and `staged.npz`."""
    return unpack_release("format-1.tar.xz", tmp_path_factory)


@pytest.fixture(scope="session")
def second_release(tmp_path_factory):
    """What 27aa888 wrote. tests/released/write_27aa888.py names the folders."""
    from preprocessing import write_simulated_nights

    folder = unpack_release("27aa888.tar.xz", tmp_path_factory)
    write_simulated_nights(folder / "nights", subjects=4, epochs=120, signals=("eeg", "eog", "eog2", "emg"))
    return folder
