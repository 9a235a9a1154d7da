"""Filling the cache from the public address, a mirror, a folder or an archive."""

import hashlib
import io
import logging
import lzma
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit
from urllib.request import url2pathname

import requests

from glb_gym.data.cache import Release
from glb_gym.errors import DataError
from glb_gym.files import write_atomically

MAX_BYTES = 64 * 2**20  # Far above any file of a dataset.
MAX_ARCHIVE_BYTES = 4 * 2**30  # An archive may hold a whole repository.
TIMEOUT_SECONDS = 30
PAUSES = (0.5, 1.0, 2.0, 4.0)  # Seconds before each further try, unless the server asks for more.
MAX_PAUSE = 300

_ARCHIVES = (".tar", ".tar.xz", ".tar.gz", ".tgz", ".zip")
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError)

Files = Iterator[tuple[str, bytes]]  # Each file's path in the dataset, and its content.


def download(
    release: Release, source: str | Path | None, progress: Callable[[int, int], None]
) -> int:
    """Bring in the files that the cache lacks, and return their number.

    A file enters the cache only whole and with the right SHA-256, so a failed run can be repeated
    and does only what is left.
    """
    lacking = release.lacking()
    total = len(lacking)
    if not total:
        return 0
    origin = "GitHub" if source is None else str(source)
    for path, found in _files(release, source, list(lacking)):
        # Git for Windows checks text out with CRLF.
        forms = found, found.replace(b"\r\n", b"\n")
        content = next((c for c in forms if hashlib.sha256(c).hexdigest() == lacking[path]), None)
        if content is None:
            raise DataError(
                f"{path} from {origin} has the wrong SHA-256 checksum: it is damaged, or not the "
                f"file of commit {release.source_of(path)[0].commit[:7]}. It was not kept. Try "
                "again, or name another source with --from."
            )
        try:
            write_atomically(release.folder / path, content)
        except OSError as error:
            raise DataError(
                f"Cannot write to {release.folder}: {error.strerror}. "
                "Set GLB_GYM_DATA to a writable folder with room to spare."
            ) from None
        del lacking[path]
        progress(total - len(lacking), total)
    if lacking:
        part, path = release.source_of(next(iter(lacking)))
        raise DataError(
            f"{origin} lacks {path}. Files already fetched are kept. Give --from a copy of "
            f"{part.repository}: a folder, an archive such as {release.name}.tar.xz or GitHub's "
            "ZIP, or a mirror's URL."
        )
    return total


def _files(release: Release, source: str | Path | None, paths: list[str]) -> Files:
    if source is None:
        return _from_github(release, paths)
    origin = str(source)
    if origin.lower().startswith(("http://", "https://")):
        return _from_server(origin, release, paths)
    if origin.lower().startswith("file://"):
        origin = url2pathname(urlsplit(origin).path)
    return _from_disk(Path(origin).expanduser(), release, paths)


def _from_github(release: Release, paths: list[str]) -> Files:
    with requests.Session() as session:
        for path in paths:
            part, inside = release.source_of(path)
            if (content := _get(session, f"{part.url}/{inside}")) is not None:
                yield path, content


def _from_disk(place: Path, release: Release, paths: list[str]) -> Files:
    try:
        if not place.exists():
            raise DataError(f"{place} does not exist. Give --from a folder, an archive or a URL.")
        left = list(paths)
        for path in paths if place.is_dir() else ():
            part, inside = release.source_of(path)
            # A clone or an unpacked ZIP may lie in the folder. The parent serves when the user
            # names the repository's own `data` folder.
            copies = sorted(place.glob(f"{part.repository.partition('/')[2]}*/"))
            files = [place / path, place / release.name / path]
            files += [folder / inside for folder in (place, *copies, place.resolve().parent)]
            if file := next(filter(Path.is_file, files), None):
                left.remove(path)
                yield path, file.read_bytes()
        archive = place / f"{release.name}.tar.xz" if place.is_dir() else place
        if left and archive.is_file():
            with archive.open("rb") as opened:
                yield from _from_archive(opened, str(archive), release, left)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {error.filename or place}: {error.strerror}.") from None


def _from_server(url: str, release: Release, paths: list[str]) -> Files:
    url = url.rstrip("/")
    with requests.Session() as session, tempfile.TemporaryFile() as archive:
        if not url.partition("?")[0].lower().endswith(_ARCHIVES):
            for folder in (url, f"{url}/{release.name}"):
                if (first := _get(session, f"{folder}/{paths[0]}", guess=True)) is not None:
                    yield paths[0], first
                    for path in paths[1:]:
                        if (content := _get(session, f"{folder}/{path}")) is not None:
                            yield path, content
                    return
            url = f"{url}/{release.name}.tar.xz"
        if _save(session, url, archive, MAX_ARCHIVE_BYTES):
            yield from _from_archive(archive, url, release, paths)


def _from_archive(file: IO[bytes], origin: str, release: Release, paths: list[str]) -> Files:
    """Read the wanted members. Nothing is unpacked, so no member's name decides where it goes."""
    by_name = {name: path for path in paths for name in (path, release.source_of(path)[1])}
    wanted = set(paths)
    try:
        for name, stream in _members(file):
            # GitHub's archives put everything under one more folder.
            path = by_name.get(name) or by_name.get(name.partition("/")[2])
            if path in wanted:
                wanted.remove(path)
                yield path, stream.read(MAX_BYTES)
    except (*_DAMAGE, RuntimeError):  # The last is for a ZIP with a password or a rare method.
        raise DataError(
            f"{origin} is not a tar or ZIP archive, or is cut off or damaged. Get a new copy of it."
        ) from None


def _members(file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    file.seek(0)
    is_zip = file.read(4) == b"PK\x03\x04"
    file.seek(0)
    if is_zip:
        with zipfile.ZipFile(file) as zipped:
            for name in zipped.namelist():
                with zipped.open(name) as content:
                    yield name.replace("\\", "/"), content
        return
    with tarfile.open(fileobj=file) as tar:
        for member in tar:
            if member.isfile() and (stream := tar.extractfile(member)):
                yield member.name.removeprefix("./"), stream


def _get(session: requests.Session, url: str, guess: bool = False) -> bytes | None:
    """Return what is at an address, or None if the server has nothing there.

    S3 answers 403 for a missing key, so at an address that is only a `guess`, that means the same.
    """
    file = io.BytesIO()
    return file.getvalue() if _save(session, url, file, MAX_BYTES, guess) else None


def _save(
    session: requests.Session, url: str, file: IO[bytes], limit: int, guess: bool = False
) -> bool:
    """Write what is at an address to a file, trying again after faults that may pass."""
    for pause in (*PAUSES, None):
        try:
            return _save_once(session, url, file, limit)
        except (requests.RequestException, ValueError) as error:
            reason, wait = _diagnose(error)
            forbidden = isinstance(error, requests.HTTPError) and error.response.status_code == 403
        if guess and forbidden and wait is None:
            return False
        if wait is not None and wait > MAX_PAUSE:
            reason += f", and asks to be left alone for {wait / 60:,.0f} minutes"
        if wait is None or pause is None or wait > MAX_PAUSE:
            break
        if (wait := max(wait, pause)) > 1:
            logging.getLogger(__name__).warning("Trying again in %.0f s, since %s.", wait, reason)
        time.sleep(wait)
    raise DataError(
        f"Cannot download {url}: {reason}. Files already fetched are kept. Try again, or name a "
        "folder or a mirror with --from."
    )


def _save_once(session: requests.Session, url: str, file: IO[bytes], limit: int) -> bool:
    file.seek(0)
    file.truncate()
    with session.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response:
        if response.status_code == requests.codes.not_found:
            return False
        response.raise_for_status()
        for chunk in response.iter_content(2**16):
            file.write(chunk)
            if file.tell() > limit:
                raise DataError(f"{url} is too large to be part of the dataset. Check --from.")
    return True


def _diagnose(error: Exception) -> tuple[str, float | None]:
    """Return what went wrong, and the least seconds to wait: None if waiting will not help."""
    if isinstance(error, requests.HTTPError):
        response = error.response
        asked = _retry_after(response.headers.get("Retry-After", "").strip())
        reason = f"the server answered {response.status_code} {response.reason}"
        return reason, (asked or 0.0) if response.status_code in _PASSING_STATUSES else asked
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the download was cut off", 0.0
    if isinstance(error, requests.exceptions.SSLError):
        return "the secure connection failed", None if "CERTIFICATE" in str(error) else 0.0
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server cannot be reached, or stopped answering", 0.0
    return str(error).rstrip("."), None


def _retry_after(header: str) -> float | None:
    """Return the seconds that a Retry-After header asks for, as a number or as a date."""
    if header.replace(".", "", 1).isdecimal():
        return float(header)
    date = parsedate_tz(header)
    return max(mktime_tz(date) - time.time(), 0.0) if date else None
