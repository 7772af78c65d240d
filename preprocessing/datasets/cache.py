"""Features on disk, keyed by the files' content, every setting and the code that computes them."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np

from preprocessing._support.code_fingerprint import fingerprint_code
from preprocessing._support.storage import (
    atomic,
    cache_folder,
    file_checksum,
    fingerprint,
    refuse_unwritable_cache,
)
from preprocessing.datasets.dataset import NightFeatures, NightSource
from preprocessing.features.extractor import Extractor

_READING_VERSION = 2  # raise it when the same files come to give other epochs, stages or warnings
_LABELS = ("stages", "stage_4", "index")
_TEXTS = ("channels", "notes", "warnings", "remarks")


def load_features(source: NightSource, extractor: Extractor) -> NightFeatures:
    """The night's features, memory-mapped. They are computed only if the cache lacks them."""
    # The file names are in the key because the warnings quote them.
    files = sorted(source.checksums())
    key = fingerprint([_READING_VERSION, files, source.identity(), _identify(extractor)])
    name = re.sub(r"[^\w-]", "_", str(getattr(extractor, "name", "own")), flags=re.ASCII)[:40]
    entry = cache_folder() / "features" / f"{name}-{key}"
    if entry.exists():
        try:
            return _read(entry, source)
        except (OSError, ValueError, KeyError, TypeError, EOFError):
            shutil.rmtree(entry, ignore_errors=True)
    _write(entry, source.extract(extractor))
    return _read(entry, source)


def _identify(extractor: Extractor) -> list[object]:
    """Its settings and its code. `fingerprint_code` skips installed packages, so their file stands in."""
    module = Path(getattr(sys.modules.get(type(extractor).__module__), "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(module.parts) and module.is_file()
    code = fingerprint_code(extractor, vars(extractor))
    return [extractor.version, code, file_checksum(module) if installed else None]


def _read(entry: Path, source: NightSource) -> NightFeatures:
    texts = json.loads((entry / "night.json").read_text(encoding="utf-8"))
    return NightFeatures(
        name=source.name,
        subject=source.subject,
        features=np.load(entry / "features.npy", mmap_mode="r"),
        **{name: np.load(entry / f"{name}.npy") for name in _LABELS},
        **{name: tuple(texts[name]) for name in _TEXTS},  # type: ignore[arg-type]
    )


def _write(entry: Path, night: NightFeatures) -> None:
    try:
        with atomic(entry) as folder:
            folder.mkdir()
            for name in ("features", *_LABELS):
                np.save(
                    folder / f"{name}.npy", np.ascontiguousarray(getattr(night, name)), allow_pickle=False
                )
            texts = {name: getattr(night, name) for name in _TEXTS}
            (folder / "night.json").write_text(json.dumps(texts), encoding="utf-8")
    except OSError as error:
        if not entry.is_dir():  # else another process has just written the same entry
            refuse_unwritable_cache(error)
