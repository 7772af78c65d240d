"""Damage valid hypnograms and manifests at random. Each must give a result or an InputError, quickly.

For a long run under caps on memory and time: python -m tests.preprocessing.hypnograms.fuzzing SECONDS [SEED]
"""

import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
import zlib
from collections import Counter
from functools import cache
from pathlib import Path

from preprocessing.datasets.manifest import read_manifest
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.options import TIMES, ReadOptions
from tests.preprocessing.hypnograms.files import FILES
from tests.preprocessing.hypnograms.layouts import LAYOUTS, NIGHT

_NOISE = [
    *b'\n , \t ; " - : . # [ ] { } < > * / 0 1 -1 1e99 1e-99 nan inf null N1 W e 99:99:99 00/00/0000'.split(
        b" "
    ),
    *(b" ", b"\0", b"\xff", b"\xff\xff\xff\x7f", b"9" * 12, b"9" * 5000, b" " * 5000, "²٣".encode()),
]
_OPTIONS = [
    *({"times": reading} for reading in TIMES),
    *({"column": name} for name in ("1", "2", "stage", "a!2", "!")),
    *({"codes": codes} for codes in ("rk", "W=N2,1=?")),
    *({"epoch_length_s": length} for length in (1, 20, 3600)),
    {"scorer": "manual"},
]
_BESIDE = {
    "night_description.txt": b"time 30.0\nW 0\nN1 1\nN2 2\nN3 3\nREM 4\nArt -1\n",
    "night.json": b'{"stage": {"Levels": {"0": "W", "1": {"Description": "N1"}, "2": "N2", "4": "R"}}}',
    "night.hea": b"# a comment\nnight 2 250 90000\n",
}


@cache
def list_valid_files():
    written = {name: write(NIGHT) for name, write in (LAYOUTS | FILES).items()}
    written["a manifest"] = 'Nights\nrecording,hypnogram,subject\npsg/a.edf,"a, b.txt",S1\n~/b.edf,,Müller\n'
    return {name: text.encode() if isinstance(text, str) else text for name, text in written.items()}


def damage(content, draw):
    """Edit bytes, numbers or lines. What is packed is mostly edited inside, or a checksum would stop it."""
    if content.startswith(b"PK") and draw.random() < 0.8:
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
            chosen = draw.choice([name for name in old.namelist() if not re.search("theme|docProps", name)])
            for name in old.namelist():
                new.writestr(name, damage(old.read(name), draw) if name == chosen else old.read(name))
        return file.getvalue()
    if content.startswith(b"MATLAB") and content[128] == 15 and draw.random() < 0.8:
        content = content[:128] + zlib.decompress(content[136:])
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, kind, noise = draw.randrange(len(content) + 1), draw.randrange(7), draw.choice(_NOISE)
        if kind == 0:
            content = content[:at] + noise + content[at + draw.choice([0, 1, 60]) :]
        elif kind <= 2:
            noise = draw.choice([noise[:4], draw.randbytes(1)])
            content = content[:at] + noise + content[at + len(noise) :]
        elif kind == 3:
            content = content[:at] + content[at + draw.choice([1, 8, len(content)]) :]
        elif kind <= 5 and (words := re.findall(rb"[\w.]+", content)):
            word = re.escape(draw.choice(words))
            content = re.sub(
                rb"\b%s\b" % word, draw.choice([noise[:99], draw.choice(words)]), content, count=kind - 4
            )
        else:
            lines = content.split(b"\n")
            lines[draw.randrange(len(lines))] = draw.choice(lines)
            content = b"\n".join(lines)
    return content


def try_damaged_file(kind, seed, folder):
    """Whether it was read."""
    draw, content = random.Random(f"{kind} {seed}"), list_valid_files()[kind]
    for path in folder.iterdir():
        path.unlink()
    if draw.random() < 0.1:
        name = draw.choice(list(_BESIDE))
        (folder / name).write_bytes(damage(_BESIDE[name], draw))
    else:
        content = damage(content, draw)
    (folder / "night.txt").write_bytes(content)
    options = ReadOptions(**draw.choice(_OPTIONS)) if draw.random() < 0.2 else ReadOptions()
    try:
        with warnings.catch_warnings(action="error"):
            if kind == "a manifest":
                return bool(read_manifest(folder / "night.txt").nights)
            stages = read_hypnogram(
                folder / "night.txt", options, recording_s=draw.choice([None, 360, 9])
            ).stages
    except InputError:
        return False
    assert len(stages) > 0
    assert set(stages) <= {-1, 0, 1, 2, 3, 4}
    return True


def main(seconds, seed=0):
    import resource
    import signal

    def stop(*_):
        raise KeyboardInterrupt("over 5 s")

    kinds, results, faults = list(list_valid_files()), Counter(), set()
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    signal.signal(signal.SIGVTALRM, stop)
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() < seconds:
            seed += 1
            for kind in [*kinds, *FILES, *["a manifest"] * 5]:
                signal.setitimer(signal.ITIMER_VIRTUAL, 5)
                try:
                    results[
                        "read"
                        if try_damaged_file(kind, f"{seed} {results.total()}", Path(folder))
                        else "refused"
                    ] += 1
                except BaseException as error:
                    if (place := traceback.extract_tb(error.__traceback__)[-1][:2]) not in faults:
                        faults.add(place)
                        print(f"{kind!r}, '{seed} {results.total()}':", traceback.format_exc(-3), flush=True)
                    results["faults"] += 1
    print(dict(results))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
