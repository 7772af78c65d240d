"""Several files at a time over HTTP, each from the first server that has it, going on where it stopped."""

import errno
import re
import shutil
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter
from rich import progress
from rich.console import Console
from rich.filesize import decimal

from preprocessing._support.storage import hash_file

_CONNECTIONS = 8
_ATTEMPTS = 3  # in a row that bring nothing
_BUSY_ANSWERS = 10
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
_MEANINGS = {401: "it asks for a password", 403: "it refuses this file", 404: "it has no such file"}
_LONGEST_WAIT_S = 900
_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_GRACE_S = 2.0  # after one file fails, for the others that are nearly finished
_LOG_EVERY_S = 30.0  # where there is no terminal to draw a bar on
_CHUNK_BYTES = 1 << 18


class TransferError(Exception):
    """Its message is the cause, in words for the user."""


class _ServerError(TransferError):
    """Other files would fail in the same way."""


class _ContentError(TransferError):
    """The server answered, but the file did not arrive whole. Another try may succeed."""


@dataclass
class Server:
    url: str
    may_redirect: bool = True  # to another host
    fault: str | None = None  # once it has one, it is not asked again

    def address(self, name: str) -> str:
        return f"{self.url.rstrip('/')}/{name}"


def download_all(
    servers: Sequence[Server], checksums: Mapping[str, str | None], target: Path, *, pause_s: float
) -> None:
    """Raises the first TransferError or OSError. What has arrived by then is kept."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    meter = _Meter(console, {name: size_of(_partial_path(target / name)) for name in checksums})
    transfer = _Transfer(servers, checksums, target, meter, pause_s)
    try:
        transfer.ask_sizes()
        size = f" ({decimal(meter.total)})" if meter.total else ""
        console.print(f"Downloading {len(checksums)} file(s){size} into {target}")
        needed = (meter.total or 0) - meter.done
        free = shutil.disk_usage(target).free
        if needed > free:
            raise OSError(errno.ENOSPC, f"the disk has {decimal(free)} free and {decimal(needed)} is needed")
        with meter.bar:
            _for_each(list(checksums), transfer.download)
    finally:
        transfer.stop.set()


def size_of(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _for_each(names: list[str], work: Callable[[str], None]) -> None:
    """After an error no more work is begun.

    Unlike those of an executor, this pool's threads are daemons: Ctrl-C does not wait for a stalled one.
    """
    errors: list[Exception] = []

    def attempt(name: str) -> None:
        try:
            if not errors:
                work(name)
        except Exception as error:
            errors.append(error)

    with ThreadPool(_CONNECTIONS) as pool:
        result = pool.map_async(attempt, names, chunksize=1)
        while not result.ready() and not errors:
            result.wait(0.05)
        result.wait(_GRACE_S)
    if errors:
        raise errors[0]


class _Retry(urllib3.Retry):
    """It tells the user when a server asks to wait, and gives up if that would be too long."""

    announced_until = 0.0  # all connections are asked at once, and one of them says so

    def parse_retry_after(self, retry_after: str) -> float:
        try:
            return super().parse_retry_after(retry_after)
        except urllib3.exceptions.InvalidHeader:
            return 0.0

    def sleep(self, response: urllib3.BaseHTTPResponse | None = None) -> None:
        wait_s = None if response is None else self.get_retry_after(response)
        if wait_s and wait_s > _LONGEST_WAIT_S:
            raise _ServerError(f"the server is busy and asks to wait over {_LONGEST_WAIT_S // 60} minutes")
        if wait_s and time.monotonic() >= _Retry.announced_until:
            _Retry.announced_until = time.monotonic() + wait_s
            print(f"The server is busy and asks to wait {wait_s:.0f} s. Waiting.", file=sys.stderr)
        super().sleep(response)


class _Transfer:
    def __init__(
        self,
        servers: Sequence[Server],
        checksums: Mapping[str, str | None],
        target: Path,
        meter: "_Meter",
        pause_s: float,
    ) -> None:
        self.servers = servers
        self.checksums = checksums
        self.target = target
        self.meter = meter
        self.stop = threading.Event()
        self.retry = _Retry(
            total=None,
            connect=_ATTEMPTS - 1,
            read=_ATTEMPTS - 1,
            other=_ATTEMPTS - 1,
            status=_BUSY_ANSWERS,
            status_forcelist=_BUSY_STATUSES,
            backoff_factor=pause_s,
            backoff_max=2 * pause_s,
            raise_on_status=False,
        )

    def ask_sizes(self) -> None:
        """They are only for show, so a server that will not tell them is not asked again."""
        for server in self.servers:
            unknown = [name for name in self.checksums if name not in self.meter.sizes]
            with suppress(TransferError):
                _for_each(unknown, partial(self._ask_size, server))

    def _ask_size(self, server: Server, name: str) -> None:
        with requests.Session() as session, _request(session, "HEAD", server, name) as response:
            size = _read_length(response)
        if size is not None:
            self.meter.sizes[name] = size

    def download(self, name: str) -> None:
        causes = []
        for server in self.servers:
            try:
                if server.fault:
                    raise TransferError(server.fault)
                self._download_from(server, name)
                return
            except TransferError as error:
                if isinstance(error, _ServerError):
                    server.fault = str(error)
                without_password = re.sub(r"//[^/]*@", "//", server.address(name))
                causes.append(f"{without_password} could not be downloaded: {error}.")
        raise TransferError(" ".join(causes))

    def _download_from(self, server: Server, name: str) -> None:
        """`Retry` repeats a request until it is answered. This goes on where an answer breaks off."""
        path = self.target / name
        path.parent.mkdir(parents=True, exist_ok=True)
        part = _partial_path(path)
        most_bytes = size_of(part)
        failures = 0
        while True:
            try:
                self._receive(server, name, part)
                self._verify(name, part)
                part.replace(path)
                return
            except _ContentError:
                failures += 1
                if size_of(part) > most_bytes:
                    most_bytes = size_of(part)
                    failures = 0
                if failures == _ATTEMPTS:
                    raise

    def _receive(self, server: Server, name: str, part: Path) -> None:
        # Without a checksum, nothing would show that two parts are of different files.
        start = size_of(part) if self.checksums[name] else 0
        self._check_wanted()
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(max_retries=self.retry))
            with _request(session, "GET", server, name, start) as response:
                if response.status_code == 206:
                    self._save(response, name, part, start)
                elif response.status_code != 416:  # with 416 there is no more, and the checksum decides
                    self._save(response, name, part, 0)  # a server may ignore the range

    def _save(self, response: requests.Response, name: str, part: Path, start: int) -> None:
        length = _read_length(response)
        size = None if length is None else start + length
        self._check_wanted()
        with part.open("ab" if start else "wb") as file:
            while chunk := _read_some(response):
                self._check_wanted()
                file.write(chunk)
                file.flush()
                self.meter.report(name, file.tell(), size)

    def _verify(self, name: str, part: Path) -> None:
        checksum = self.checksums[name]
        if checksum and checksum != hash_file(part):
            part.unlink()
            raise _ContentError("what arrived does not have the published checksum")

    def _check_wanted(self) -> None:
        if self.stop.is_set():
            raise TransferError("it was stopped")


def _request(
    session: requests.Session, method: str, server: Server, name: str, start: int = 0
) -> requests.Response:
    headers = {"Accept-Encoding": "identity"}
    if start:
        headers["Range"] = f"bytes={start}-"
    if not server.may_redirect:
        session.hooks["response"].append(_refuse_other_host)
    try:
        response = session.request(
            method, server.address(name), headers=headers, timeout=_TIMEOUT_S, stream=True
        )
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise _ServerError(_explain(error)) from error
    status = response.status_code
    if response.ok or (start and status == 416):
        return response
    response.close()
    if status == 407:
        raise _ServerError(_explain_proxy("asks for a user name and password"))
    if status in _BUSY_STATUSES:
        raise _ServerError(f"the server answered {status} again and again")
    meaning = f", {_MEANINGS[status]}" if status in _MEANINGS else ""
    raise TransferError(f"the server answered {status}{meaning}")


def _read_length(response: requests.Response) -> int | None:
    text = response.headers.get("Content-Length", "").strip()
    return int(text) if re.fullmatch("[0-9]{1,18}", text) else None


def _read_some(response: requests.Response) -> bytes:
    """Whatever has arrived, so that a broken connection loses none of it."""
    try:
        return response.raw.read1(_CHUNK_BYTES, decode_content=True)
    except urllib3.exceptions.HTTPError as error:
        raise _ContentError("the connection broke or stalled") from error


def _refuse_other_host(response: requests.Response, **_: Any) -> None:
    if not response.is_redirect:
        return
    given = _find_host(urljoin(response.url, response.headers["Location"]))
    if given != _find_host(response.url):
        response.close()
        raise TransferError(f"the mirror points to {given}, and only the host that you named is contacted")


def _find_host(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2].lower()


def _explain(error: Exception) -> str:
    if isinstance(error, requests.exceptions.ProxyError):
        refused = re.search(r"Tunnel connection failed: (\d+)", str(error))
        return _explain_proxy(f"answered {refused[1]}" if refused else "cannot be reached")
    if not isinstance(error, requests.exceptions.SSLError):
        return "the server cannot be reached"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            "the server's TLS certificate is not trusted. If your network inspects secure connections, "
            "set REQUESTS_CA_BUNDLE to the file of its certificate"
        )
    return "no secure (TLS) connection could be made"


def _explain_proxy(fault: str) -> str:
    return f"the proxy {fault}. Check HTTPS_PROXY, HTTP_PROXY and NO_PROXY"


class _Meter:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, console: Console, received: dict[str, int]) -> None:
        self.sizes: dict[str, int] = {}
        self._received = received
        self._lock = threading.Lock()
        self._logged = time.monotonic()
        columns = (progress.DownloadColumn(), progress.TransferSpeedColumn(), progress.TimeRemainingColumn())
        self.bar = progress.Progress(
            "Downloading", progress.BarColumn(), *columns, console=console, transient=True
        )
        self._task = self.bar.add_task("", total=None, completed=self.done)

    @property
    def done(self) -> int:
        return sum(self._received.values())

    @property
    def total(self) -> int | None:
        if len(self.sizes) < len(self._received):
            return None
        return sum(self.sizes.values())

    def report(self, name: str, received: int, size: int | None) -> None:
        with self._lock:
            self._received[name] = received
            if size is not None:
                self.sizes[name] = size
            self.bar.update(self._task, completed=self.done, total=self.total)
            if not self.bar.console.is_terminal and time.monotonic() - self._logged >= _LOG_EVERY_S:
                self._log()

    def _log(self) -> None:
        self._logged = time.monotonic()
        line = f"Downloaded {decimal(self.done)}"
        if self.total:
            line += f" of {decimal(self.total)}"
        left_s = self.bar.tasks[0].time_remaining
        if left_s is not None:
            line += f", about {timedelta(seconds=round(left_s))} left"
        self.bar.console.print(line)
