"""Filling the cache from the public address, a mirror, a folder or an archive."""

import hashlib
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import requests

from glb_gym.data.cache import Release
from glb_gym.errors import DataError
from glb_gym.files import write_atomically

MAX_BYTES = 64 * 2**20  # Far above any file or archive of a dataset.
TIMEOUT_SECONDS = 30
ATTEMPTS = 3

_ARCHIVES = (".tar", ".tar.xz", ".tar.gz", ".tgz")

Files = Iterator[tuple[str, bytes]]
"""Each file's path in the repository, and its content."""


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
    origin = release.url if source is None else str(source)
    for path, content in _files(origin, release.name, list(lacking)):
        if hashlib.sha256(content).hexdigest() != lacking[path]:
            raise DataError(
                f"{path} from {origin} has the wrong SHA-256 checksum: it is damaged, or not the "
                f"file of commit {release.commit[:7]}. It was not kept. Try again, or name "
                "another source with --from."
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
        raise DataError(
            f"{origin} lacks {next(iter(lacking))}. Give --from a copy of {release.repository}: "
            f"a folder, an archive such as {release.name}.tar.xz, or a mirror's URL."
        )
    return total


def _files(origin: str, name: str, paths: list[str]) -> Files:
    if origin.lower().startswith(("http://", "https://")):
        return _from_server(origin, name, paths)
    if origin.lower().startswith("file://"):
        origin = url2pathname(urlsplit(origin).path)
    return _from_disk(Path(origin).expanduser(), name, paths)


def _from_disk(place: Path, name: str, paths: list[str]) -> Files:
    try:
        if not place.exists():
            raise DataError(f"{place} does not exist. Give --from a folder, an archive or a URL.")
        # The parent serves when the user names the repository's own `data` folder.
        for folder in (place, place / name, place.resolve().parent) if place.is_dir() else ():
            if found := [path for path in paths if (folder / path).is_file()]:
                yield from ((path, (folder / path).read_bytes()) for path in found)
                return
        archive = place / f"{name}.tar.xz" if place.is_dir() else place
        if archive.is_file():
            with archive.open("rb") as file:
                yield from _from_archive(file, str(archive), paths)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {error.filename or place}: {error.strerror}.") from None


def _from_server(url: str, name: str, paths: list[str]) -> Files:
    url = url.rstrip("/")
    with requests.Session() as session:
        if not url.endswith(_ARCHIVES):
            for folder in (url, f"{url}/{name}"):
                if (first := _get(session, f"{folder}/{paths[0]}")) is not None:
                    yield paths[0], first
                    for path in paths[1:]:
                        if (content := _get(session, f"{folder}/{path}")) is not None:
                            yield path, content
                    return
            url = f"{url}/{name}.tar.xz"
        if (archive := _get(session, url)) is not None:
            yield from _from_archive(io.BytesIO(archive), url, paths)


def _from_archive(file: io.BufferedIOBase, origin: str, paths: Collection[str]) -> Files:
    """Read the wanted members. Nothing is unpacked, so no member's name decides where it goes."""
    wanted = set(paths)
    try:
        with tarfile.open(fileobj=file) as archive:
            for member in archive:
                # GitHub's archives put everything under one more folder.
                names = wanted & {member.name, member.name.partition("/")[2]}
                if names and member.isfile() and (stream := archive.extractfile(member)):
                    wanted -= names
                    yield names.pop(), stream.read(MAX_BYTES)
    except (tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError):
        raise DataError(
            f"{origin} is not a tar archive, or is cut off or damaged. Get a new copy of it."
        ) from None


def _get(session: requests.Session, url: str, attempts: int = ATTEMPTS) -> bytes | None:
    """Return what is at an address, or None if the server has nothing there."""
    try:
        with session.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response:
            if response.status_code == requests.codes.not_found:
                return None
            response.raise_for_status()
            content = bytearray()
            for chunk in response.iter_content(2**16):
                content += chunk
                if len(content) > MAX_BYTES:
                    raise DataError(f"{url} is too large to be part of the dataset. Check --from.")
            return bytes(content)
    except requests.exceptions.ChunkedEncodingError:
        if attempts > 1:
            return _get(session, url, attempts - 1)
        reason = "the download was cut off"
    except requests.HTTPError as error:
        reason = f"the server answered {error.response.status_code} {error.response.reason}"
    except requests.exceptions.SSLError:
        reason = "the secure connection failed"
    except (requests.ConnectionError, requests.Timeout):
        reason = "the server cannot be reached, or stopped answering"
    except (requests.RequestException, ValueError) as error:
        reason = str(error).rstrip(".")
    raise DataError(
        f"Cannot download {url}: {reason}. Files already fetched are kept. Try again, or name a "
        "folder or a mirror with --from."
    )
