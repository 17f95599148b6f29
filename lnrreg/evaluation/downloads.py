"""Fetches, verifies and unpacks a published dataset's archives."""

from __future__ import annotations

import logging
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import urlsplit

import pooch
import requests

from .._core.errors import InputError
from ..io.atomic import replacing

# A download that fails is tried again this many times.
RETRIES = 3
# A download fails if the server sends nothing for this many seconds.
_TIMEOUT = 60


def _checksum_file(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.sha256")


def _fetch(url: str, configured: str | None, folder: Path) -> Path:
    """Return the path of the archive in `folder`, after downloading it if it is not there.

    It must match the `configured` SHA-256 or, if there is none, the one that an earlier run recorded beside it.
    """
    archive = folder / Path(urlsplit(url).path).name
    record = _checksum_file(archive)
    expected = configured or (record.read_text()[:64] if record.exists() else None)
    source = "the config" if configured else str(record)
    if archive.exists():
        if expected and pooch.file_hash(archive) != expected.lower():
            raise InputError(f"{archive}: its SHA-256 is not the one in {source}; delete it to download it again")
        return archive
    store = pooch.create(
        folder, "", registry={archive.name: expected}, urls={archive.name: url}, retry_if_failed=RETRIES
    )
    by_hand = f"To supply it yourself, save it as {archive} and run the same command again."
    try:
        store.fetch(archive.name, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT))
    except (requests.ConnectionError, requests.Timeout):
        raise InputError(f"{url}: no network, or the host does not answer. {by_hand}") from None
    except requests.RequestException as error:
        raise InputError(f"{url}: the download failed ({error}). {by_hand}") from None
    except ValueError:
        raise InputError(f"{url}: its SHA-256 is not the one in {source}, so it was not kept") from None
    return archive


def _unpack(archive: Path, folder: Path) -> None:
    """Extract a ZIP archive into `folder`, but refuse it if any entry would lie outside that folder."""
    try:
        with zipfile.ZipFile(archive) as contents:
            for name in contents.namelist():
                # A Windows path recognizes both kinds of separator, and drive letters too.
                path = PureWindowsPath(name)
                if path.anchor or ".." in path.parts:
                    raise InputError(f"{archive}: refused, since its entry {name!r} would lie outside its folder")
            contents.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{archive}: not a whole ZIP file ({error}); delete it to download it again") from None


def notice(name: str, spec: Mapping[str, Any]) -> str:
    """Return the text that tells the user a dataset's terms and how to cite it."""
    return f"{name}\n  Terms: {spec['terms']}\n  Cite: {spec['citation']}"


def download(spec: Mapping[str, Any], archives: Path, folder: Path) -> None:
    """Download a dataset's archives into `archives`, record their checksums, and unpack them into `folder`.

    They are unpacked in a temporary folder first, so that `folder` appears complete or not at all.
    """
    try:
        archives.mkdir(parents=True, exist_ok=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as partial:
            for entry in spec["archives"]:
                archive = _fetch(entry["url"], entry.get("sha256"), archives)
                _unpack(archive, Path(partial, "set"))
                with replacing(_checksum_file(archive)) as record:
                    record.write_text(f"{pooch.file_hash(archive)}  {archive.name}\n", encoding="utf-8")
                logging.info("%s: its checksum is in %s", archive, _checksum_file(archive))
            shutil.rmtree(folder, ignore_errors=True)
            Path(partial, "set").rename(folder)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None
