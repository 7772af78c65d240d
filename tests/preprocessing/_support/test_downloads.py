import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from preprocessing._support import downloads, transfer
from preprocessing._support.downloads import MIRROR_VARIABLE, fetch_listed, fetch_physionet
from preprocessing.datasets import open_dataset
from preprocessing.errors import InputError
from tests.preprocessing.mirror import serve, serve_mirror, sha256

FILES = {"a.edf": b"first file", "deep/b.edf": b"second file"}
CHECKSUMS = {name: sha256(content) for name, content in FILES.items()}
SERVED = {f"toy/1.0/{name}": content for name, content in FILES.items()}
A, B = SERVED
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    with serve_mirror(monkeypatch, tmp_path / "cache") as mirror:
        mirror.files |= SERVED
        yield mirror


@pytest.fixture
def deaf():
    """A port on loopback that refuses connections."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def fetch():
    return fetch_physionet("toy/1.0", CHECKSUMS, dataset="toy")


def stored(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def starts(mirror, path):
    return [request.start for request in mirror.log if request.path == path]


def test_finished_files_are_fetched_once_and_damaged_ones_again(mirror, capsys):
    folder = fetch()
    assert stored(fetch()) == FILES
    assert len(mirror.requests) == 2
    (folder / "a.edf").write_bytes(b"first fil")
    assert stored(fetch()) == FILES
    assert mirror.requests[2:] == [A]
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("Downloading")) == ("", 2)
    assert "2 file(s) (21 bytes)" in printed.err


def test_a_log_shows_the_bytes_and_the_time_left(mirror, monkeypatch, capsys):
    monkeypatch.setattr(transfer, "_LOG_EVERY_S", 0)
    fetch()
    assert "Downloaded 21 bytes of 21 bytes, about 0:00:00 left" in capsys.readouterr().err


def test_files_arrive_side_by_side(mirror):
    both = threading.Barrier(2, timeout=5)
    mirror.faults |= {path: [both.wait] for path in SERVED}
    assert (stored(fetch()), both.broken) == (FILES, False)


@pytest.mark.parametrize("first", ["whole", "lacks one", "wrong one", "down"])
def test_the_s3_copy_comes_first_and_physionet_second(mirror, monkeypatch, deaf, first):
    monkeypatch.delenv(MIRROR_VARIABLE)
    mirror.files = {
        f"{host}/{path}": SERVED[path] for host in ("PHYSIONET", "PHYSIONET_S3") for path in SERVED
    }
    if first == "lacks one":
        mirror.faults[f"PHYSIONET_S3/{A}"] = [(403,)]
    elif first == "wrong one":
        mirror.files[f"PHYSIONET_S3/{A}"] = b"other content"
    elif first == "down":
        monkeypatch.setattr(downloads, "PHYSIONET_S3", f"http://{deaf}")
    assert stored(fetch()) == FILES
    from_second = sorted(path[10:] for path in mirror.requests if path.startswith("PHYSIONET/"))
    assert from_second == {"whole": [], "down": [A, B]}.get(first, [A])


def test_a_named_mirror_is_the_only_host(mirror):
    mirror.files["moved"] = FILES["a.edf"]
    with serve() as other:
        other.files |= SERVED
        mirror.faults[A] = [(404,), (302, {"Location": f"{other.url}/{A}"}), (302, {"Location": "/moved"})]
        for cause in ("answered 404, it has no such file", f"points to {other.url[7:]}"):
            with pytest.raises(InputError, match=cause):
                fetch()
        assert stored(fetch()) == FILES
    assert (other.requests, sorted(mirror.requests)) == ([], ["moved", A, A, A, B])


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        (["busy", "busy"], [0, 0, 0]),
        (["corrupt", "corrupt"], [0, 0, 0]),
        (["cut"] * 4, [0, 2, 4, 6, 8]),
        (["cut", "no ranges"], [0, 2]),
        (["cut", "corrupt"], [0, 2, 0]),
        (["stall"], [0, 2]),
    ],
)
def test_a_passing_fault_is_retried_from_where_it_stopped(mirror, monkeypatch, faults, expected):
    if "stall" in faults:
        monkeypatch.setattr(transfer, "_TIMEOUT_S", 0.5)
    mirror.faults[A] = list(faults)
    assert (stored(fetch()), starts(mirror, A)) == (FILES, expected)


@pytest.mark.parametrize(("left", "expected"), [(b"first file", [10]), (b"far too long a file", [19, 0])])
def test_a_part_that_is_not_short_is_judged_by_its_checksum(mirror, tmp_path, left, expected):
    (tmp_path / "cache/downloads/toy/1.0").mkdir(parents=True)
    (tmp_path / "cache/downloads/toy/1.0/.a.edf.part").write_bytes(left)
    assert (stored(fetch()), starts(mirror, A)) == (FILES, expected)


@posix
def test_ctrl_c_ends_at_once_and_the_next_run_goes_on(mirror, tmp_path):
    mirror.faults[A] = ["stall"]
    part = tmp_path / "cache/downloads/toy/1.0/.a.edf.part"
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"from {downloads.__name__} import *; fetch_physionet('toy/1.0', {CHECKSUMS}, dataset='toy')"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not transfer.size_of(part):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert process.wait(15) != 0  # the server stalls for longer
    assert (stored(fetch()), starts(mirror, A)) == (FILES, [0, 2])


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(mirror, capsys, as_date):
    until = int(time.time()) + 2
    mirror.faults[A] = [(429, {"Retry-After": formatdate(until, usegmt=True) if as_date else 1})]
    assert stored(fetch()) == FILES
    first, second = (request.time for request in mirror.log if request.path == A)
    assert second >= (until if as_date else first + 1) - 0.01
    assert "asks to wait" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("wait_s", "tries", "said"),
    [(86400, 1, "asks to wait over 15 minutes"), (0, 11, "answered 503"), ("soon", 11, "answered 503")],
)
def test_waiting_has_an_end(mirror, wait_s, tries, said):
    mirror.faults[A] = [(503, {"Retry-After": wait_s})] * 99
    with pytest.raises(InputError, match=said):
        fetch_physionet("toy/1.0", {"a.edf": CHECKSUMS["a.edf"]}, dataset="toy")
    assert len(mirror.requests) == tries


def test_jobs_that_start_together_download_once(mirror, capsys):
    mirror.faults[A] = [lambda: time.sleep(0.3)]
    with ThreadPoolExecutor(3) as jobs:
        assert list(jobs.map(lambda _: stored(fetch()), range(3))) == [FILES] * 3
    assert sorted(mirror.requests) == [A, B]
    assert "Waiting for another job" in capsys.readouterr().err


@posix
@pytest.mark.parametrize("umask", [0o022, 0o002])
def test_the_cache_is_as_open_as_the_users_other_files(mirror, umask):
    before = os.umask(umask)
    try:
        folder = fetch()
    finally:
        os.umask(before)
    modes = [(folder / name).stat().st_mode & 0o777 for name in ("a.edf", "deep")]
    assert modes == [0o666 & ~umask, 0o777 & ~umask]


def test_a_wrong_checksum_keeps_only_the_finished_files(mirror, tmp_path):
    mirror.faults[B] = ["corrupt"] * 3
    with pytest.raises(InputError, match=r"b\.edf could not be downloaded: .* published checksum"):
        fetch()
    assert list(stored(tmp_path / "cache/downloads/toy/1.0")) == ["a.edf"]
    assert stored(fetch()) == FILES
    assert mirror.requests.count(A) == 1


def test_a_missing_file_ends_the_download(mirror):
    with pytest.raises(InputError, match="answered 404"):
        open_dataset("sleep-edf-20")
    assert len(set(mirror.requests)) == len(mirror.requests) <= 8


def test_a_disk_without_room_is_named_before_the_download(mirror, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=20))
    with pytest.raises(InputError, match=r"disk has 20 bytes free and 21 bytes is needed.*HYPNOLAB_CACHE"):
        fetch()
    assert mirror.requests == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_disk_that_fills_up_is_named(mirror, tmp_path):
    (tmp_path / "cache/downloads/toy/1.0").mkdir(parents=True)
    (tmp_path / "cache/downloads/toy/1.0/.a.edf.part").symlink_to("/dev/full")
    with pytest.raises(InputError, match=r"No space left on device.*HYPNOLAB_CACHE"):
        fetch()


def test_offline_the_error_says_what_to_do(mirror, monkeypatch, deaf):
    monkeypatch.setenv(MIRROR_VARIABLE, f"http://me:secret@{deaf}")
    with pytest.raises(
        InputError, match=f"cannot be reached.*sleep-edf-78:FOLDER.*{MIRROR_VARIABLE}"
    ) as raised:
        open_dataset("sleep-edf-78")
    assert "secret" not in str(raised.value)


def test_a_proxy_is_named(mirror, monkeypatch, deaf):
    monkeypatch.delenv("no_proxy")
    monkeypatch.setenv(MIRROR_VARIABLE, f"https://{deaf}")
    for proxy, cause in [(f"http://me:secret@{deaf}", "cannot be reached"), (mirror.url, "answered 407")]:
        monkeypatch.setenv("https_proxy", proxy)
        with pytest.raises(InputError, match=f"the proxy {cause}. Check HTTPS_PROXY") as raised:
            fetch()
        assert "secret" not in str(raised.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_certificate_that_is_not_trusted_is_named_with_its_remedy(mirror, monkeypatch, tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out certificate"
    )
    naming = "-subj /CN=toy -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(f"{command} {naming}".split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    with serve(tls) as secure:
        secure.files |= SERVED
        monkeypatch.setenv(MIRROR_VARIABLE, secure.url)
        with pytest.raises(InputError, match=r"certificate is not trusted.*REQUESTS_CA_BUNDLE"):
            fetch()
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "certificate"))
        assert stored(fetch()) == FILES


def test_a_mirror_that_is_no_address_is_named(mirror, monkeypatch):
    monkeypatch.setenv(MIRROR_VARIABLE, "my-mirror")
    with pytest.raises(InputError, match=f"{MIRROR_VARIABLE} is .* http"):
        open_dataset("ucddb")


def test_a_page_in_place_of_the_checksum_list_is_not_kept(mirror):
    mirror.files["toy/1.0/SHA256SUMS.txt"] = b"<html>Please log in</html>"
    with pytest.raises(InputError, match=r"does not list a\.edf"):
        fetch_listed("toy/1.0", ["a.edf"], dataset="toy")
    mirror.files["toy/1.0/SHA256SUMS.txt"] = f"{sha256(FILES['a.edf'])} a.edf\r\n".encode()
    assert (fetch_listed("toy/1.0", ["a.edf"], dataset="toy") / "a.edf").read_bytes() == FILES["a.edf"]
