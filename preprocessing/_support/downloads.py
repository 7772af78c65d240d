"""Checksummed downloads into the user's cache. A finished file is never fetched again."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from preprocessing._support.storage import cache_folder, cache_lock, file_checksum, refuse_unwritable_cache
from preprocessing._support.text_table import read_text
from preprocessing.errors import InputError

PHYSIONET = "https://physionet.org/files"
PHYSIONET_S3 = "https://physionet-open.s3.amazonaws.com"  # PhysioNet's own copy, and far faster
MIRROR_VARIABLE = "HYPNOLAB_PHYSIONET_MIRROR"
CHECKSUM_LIST = "SHA256SUMS.txt"

_PAUSE_S = 1.0


def fetch(
    base_urls: str | Sequence[str],
    checksums: Mapping[str, str | None],
    *,
    folder: str,
    remedy: str,
    may_redirect: bool = True,
) -> Path:
    """Bring each file into the cache's `downloads/folder`, and return that folder.

    The servers are tried in order. `checksums` maps relative paths to SHA-256 sums, or to None where none is
    published. `remedy` ends the error message, with what to do instead.
    """
    target = cache_folder() / "downloads" / folder
    if not _find_missing(target, checksums):
        return target

    from preprocessing._support.transfer import Server, TransferError, download_all  # slow to import

    urls = [base_urls] if isinstance(base_urls, str) else base_urls
    servers = [Server(url, may_redirect) for url in urls]
    try:
        target.mkdir(parents=True, exist_ok=True)
        with cache_lock(target, waiting=f"Waiting for another job that is downloading into {target}"):
            missing = _find_missing(target, checksums)
            if missing:
                download_all(servers, missing, target, pause_s=_PAUSE_S)
    except TransferError as error:
        raise InputError(f"{error} {remedy}") from error
    except OSError as error:
        refuse_unwritable_cache(error)
    return target


def fetch_physionet(project: str, checksums: Mapping[str, str | None], *, dataset: str) -> Path:
    """Fetch files of a project such as `ucddb/1.0.0` from PhysioNet, or from the user's mirror alone."""
    remedy = (
        "Run the command again to go on: what has arrived is kept. Or give your own "
        f"copy with --data {dataset}:FOLDER, or set {MIRROR_VARIABLE} to a mirror of {PHYSIONET}. "
        "--data simulated needs no download."
    )
    mirror = os.environ.get(MIRROR_VARIABLE, "").strip()
    if mirror and not mirror.lower().startswith(("http://", "https://")):
        raise InputError(
            f"{MIRROR_VARIABLE} is not an address that begins with http:// or https://. "
            f"Mend it, or give a folder with --data {dataset}:FOLDER."
        )
    servers = [mirror] if mirror else [PHYSIONET_S3, PHYSIONET]
    urls = [f"{server.rstrip('/')}/{project}" for server in servers]
    return fetch(urls, checksums, folder=project, remedy=remedy, may_redirect=not mirror)


def fetch_listed(project: str, names: Sequence[str], *, dataset: str) -> Path:
    """Fetch files of a PhysioNet project, checked against the list of checksums that it publishes."""
    folder = fetch_physionet(project, {CHECKSUM_LIST: None}, dataset=dataset)
    listed = _parse_checksum_list(folder)
    unlisted = [name for name in names if name not in listed]
    if unlisted:
        (folder / CHECKSUM_LIST).unlink(missing_ok=True)  # perhaps a proxy's error page
        raise InputError(
            f"The server's {CHECKSUM_LIST} for {project} does not list {unlisted[0]}. "
            f"Check {MIRROR_VARIABLE}, or give a copy that you have with --data {dataset}:FOLDER."
        )
    return fetch_physionet(project, {name: listed[name] for name in names}, dataset=dataset)


def read_checksum_list(folder: Path, names: Sequence[str]) -> frozenset[str]:
    """The published checksums of `names`, if `folder` has PhysioNet's list and it holds them all."""
    listed = _parse_checksum_list(folder)
    if not set(names) <= set(listed):
        return frozenset()
    return frozenset(listed[name] for name in names)


def _parse_checksum_list(folder: Path) -> dict[str, str]:
    try:
        text = read_text(folder / CHECKSUM_LIST)
    except InputError:
        return {}
    lines = re.findall(r"^([0-9a-f]{64})[ *]+(.+)$", text, re.MULTILINE)
    return {str(PurePosixPath(name.strip())): checksum for checksum, name in lines}


def _find_missing(folder: Path, checksums: Mapping[str, str | None]) -> dict[str, str | None]:
    return {
        name: checksum
        for name, checksum in checksums.items()
        if not ((folder / name).is_file() and checksum in (None, file_checksum(folder / name)))
    }
