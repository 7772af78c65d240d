"""One file from the first server that can give it, going on from where an earlier try stopped."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from preprocessing._support.storage import hash_file

_ATTEMPTS = 3  # in a row that bring nothing
_WAITS = 10  # for one file, when the server asks for them
_LONGEST_WAIT_S = 900
_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_CHUNK_BYTES = 1 << 18


class TransferError(Exception):
    """Its message is the cause, in words for the user."""

    def __init__(
        self, cause: str, *, passing: bool = True, of_server: bool = False, asked: bool = False
    ) -> None:
        super().__init__(cause)
        self.passing = passing  # another try may succeed
        self.of_server = of_server  # other files would fail in the same way
        self.asked = asked  # the server named a time to wait


@dataclass
class Server:
    """What one connection learns of a server holds for the others too."""

    url: str
    may_redirect: bool = True  # to another host
    busy_until: float = 0.0
    fault: str | None = None

    def address(self, name: str) -> str:
        """For messages, without a mirror's password."""
        return re.sub(r"//[^/]*@", "//", f"{self.url.rstrip('/')}/{name}")


@dataclass(frozen=True, kw_only=True)
class Transfer:
    servers: Sequence[Server]
    pause_s: float  # before the second try; it grows with each further one
    stop: threading.Event
    say: Callable[[str], None]
    report: Callable[[str, int, int | None], None]  # a file's name, its bytes so far, and its size if known

    def ask_size(self, server: Server, name: str) -> int | None:
        with self._request("HEAD", server, name, 0) as response:
            return _number(response.headers.get("Content-Length"))

    def download(self, name: str, path: Path, checksum: str | None) -> None:
        causes = []
        for server in self.servers:
            try:
                if server.fault:
                    raise TransferError(server.fault)
                return self._download_from(server, name, path, checksum)
            except TransferError as error:
                server.fault = str(error) if error.of_server else server.fault
                causes.append(f"{server.address(name)} could not be downloaded: {error}.")
        raise TransferError(" ".join(causes))

    def _download_from(self, server: Server, name: str, path: Path, checksum: str | None) -> None:
        partial = partial_path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        failures, waits, most = 0, 0, size_of(partial)
        while True:
            try:
                # Without a checksum, nothing would show that two parts are of different files.
                self._receive(server, name, partial, size_of(partial) if checksum else 0)
                if checksum not in (None, hash_file(partial)):
                    partial.unlink()
                    raise TransferError("what arrived does not have the published checksum")
                partial.replace(path)
                return
            except TransferError as error:
                if error.asked:
                    waits += 1
                else:
                    failures = 0 if size_of(partial) > most else failures + 1
                most = max(most, size_of(partial))
                if not error.passing or failures == _ATTEMPTS or waits > _WAITS:
                    raise
                self.stop.wait(failures * self.pause_s)

    def _receive(self, server: Server, name: str, partial: Path, start: int) -> None:
        with self._request("GET", server, name, start) as response:
            if response.status_code == 416:  # there is no more, so the checksum decides
                return
            if response.status_code != 206:  # a server may ignore the range
                start = 0
            length = _number(response.headers.get("Content-Length"))
            size = None if length is None else start + length
            with partial.open("ab" if start else "wb") as file:
                while chunk := _read_some(response):
                    self._check_wanted()
                    file.write(chunk)
                    file.flush()
                    self.report(name, file.tell(), size)

    def _request(self, method: str, server: Server, name: str, start: int) -> requests.Response:
        while (wait_s := server.busy_until - time.monotonic()) > 0 and not self.stop.wait(wait_s):
            pass
        self._check_wanted()
        try:
            response = requests.request(
                method,
                f"{server.url.rstrip('/')}/{name}",
                headers={"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {}),
                hooks=None if server.may_redirect else {"response": _refuse_other_host},
                timeout=_TIMEOUT_S,
                stream=True,
            )
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise _explain(error) from error
        if response.ok or (start and response.status_code == 416):
            return response
        response.close()
        raise self._explain_status(server, response)

    def _explain_status(self, server: Server, response: requests.Response) -> TransferError:
        status = response.status_code
        cause = f"the server answered {status}"
        if status == 407:
            return _proxy_error("asks for a user name and password")
        if status < 500 and status not in (408, 429):
            meaning = {401: "it asks for a password", 403: "it refuses this file", 404: "it has no such file"}
            return TransferError(f"{cause}, {meaning[status]}" if status in meaning else cause, passing=False)
        wait_s = _parse_retry_after(response.headers.get("Retry-After", ""))
        if wait_s is None:
            return TransferError(cause)
        cause += f" and asks to wait {wait_s:.0f} s"
        if wait_s > _LONGEST_WAIT_S:
            return TransferError(cause, passing=False, of_server=True)
        if server.busy_until <= time.monotonic():
            self.say(f"The server is busy and asks to wait {wait_s:.0f} s. Waiting.")
        server.busy_until = max(server.busy_until, time.monotonic() + wait_s)
        return TransferError(cause, asked=True)

    def _check_wanted(self) -> None:
        if self.stop.is_set():
            raise TransferError("it was stopped", passing=False)


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def size_of(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _read_some(response: requests.Response) -> bytes:
    """Whatever has arrived, so that a broken connection loses none of it."""
    try:
        return response.raw.read1(_CHUNK_BYTES, decode_content=True)
    except urllib3.exceptions.HTTPError as error:
        raise TransferError("the connection broke or stalled") from error


def _refuse_other_host(response: requests.Response, **_: Any) -> None:
    if response.is_redirect:
        addresses = response.url, urljoin(response.url, response.headers["Location"])
        asked, given = (urlsplit(address).netloc.rpartition("@")[2].lower() for address in addresses)
        if asked != given:
            response.close()
            raise TransferError(
                f"the mirror points to {given}, and only the host that you named is contacted", passing=False
            )


def _explain(error: Exception) -> TransferError:
    if isinstance(error, requests.exceptions.ProxyError):
        refused = re.search(r"Tunnel connection failed: (\d+)", str(error))
        return _proxy_error(f"answered {refused[1]}" if refused else "cannot be reached")
    if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE_VERIFY_FAILED" in str(error):
        return TransferError(
            "the server's TLS certificate is not trusted. If your network inspects secure connections, "
            "set REQUESTS_CA_BUNDLE to the file of its certificate",
            passing=False,
            of_server=True,
        )
    if isinstance(error, requests.exceptions.SSLError):
        return TransferError("no secure (TLS) connection could be made", of_server=True)
    return TransferError("the server cannot be reached", of_server=True)


def _proxy_error(fault: str) -> TransferError:
    return TransferError(f"the proxy {fault}. Check HTTPS_PROXY, HTTP_PROXY and NO_PROXY", of_server=True)


def _parse_retry_after(text: str) -> float | None:
    """The header holds seconds or a date."""
    with suppress(ValueError, OverflowError):
        return max(0.0, parsedate_to_datetime(text).timestamp() - time.time())
    return _number(text)


def _number(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch(r"\s*[0-9]{1,18}\s*", text) else None
