"""Files on other machines, as streams in which one can seek."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from ddhalo._errors import InputError

_MOST_DOWNLOAD_BYTES = 8 << 30


@contextmanager
def opened(url: str) -> Iterator[IO[bytes]]:
    """Read in place if the server sends parts of a file, or else from a copy."""
    import fsspec

    is_http = url.lower().startswith(("http://", "https://"))
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(fsspec.open(url, "rb"))
            if is_http and not _sends_parts(stream):
                whole = stack.enter_context(stream.fs.open(url, "rb", block_size=0))
                stream = _copied(whole, stack.enter_context(tempfile.TemporaryFile()))
        except ImportError as error:
            need = "it needs aiohttp: pip install 'ddhalo[http]'" if is_http else error
            raise InputError(f"cannot be opened: {need}") from error
        except Exception as error:  # each protocol's library has its own
            cause = error.__cause__ or error
            raise InputError(f"cannot be opened: {cause}") from error
        try:
            yield stream
        except Exception as error:
            if not type(error).__module__.startswith("aiohttp"):
                raise
            raise InputError(f"the download broke off: {error}") from error


def _sends_parts(stream: Any) -> bool:
    """A small file is fetched at once in any case."""
    if (stream.size or 0) <= stream.blocksize or not stream.seekable():
        return False
    try:
        stream.seek(stream.size - 1)
        stream.read(1)
        stream.seek(0)
    except ValueError:
        return False
    return True


def _copied(source: Any, copy: IO[bytes]) -> IO[bytes]:
    while chunk := source.read(1 << 20):
        copy.write(chunk)
        if copy.tell() > _MOST_DOWNLOAD_BYTES:
            raise InputError("beyond the limit of 8 GiB for a download")
    copy.seek(0)
    return copy
