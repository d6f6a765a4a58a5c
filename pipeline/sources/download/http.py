"""Reading a file, or a range of it, from a server that may be busy, flaky or mistaken."""

import logging
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

import requests
import urllib3

from pipeline.errors import InputError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 4
READ_SECONDS = 60
PAUSES = (0.2, 1, 2, 4, 8, 16, 30)  # between tries in a row that bring no new byte
LONGEST_RETRY_AFTER = 900
_CHUNK = 1 << 16
_BUSY = (408, 429, 500, 502, 503, 504)
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|\?xml|!--)", re.I)
_TUNNEL_REFUSED = re.compile(r"Tunnel connection failed: (\d{3}) ?([\w ]*)")
_NO_CONNECTION = re.compile("NewConnectionError|NameResolutionError|ConnectTimeoutError")
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+|\*)")


class Unreachable(InputError):
    """No connection could be made: there is no network, or the server is down."""


class _Interrupted(Exception):
    """A fault that another try may not meet."""

    def __init__(self, cause: str, retry_after: float = 0, connected: bool = True) -> None:
        super().__init__(cause)
        self.retry_after, self.connected = retry_after, connected


@dataclass(frozen=True)
class WebFile:
    url: str
    size: int | None = None
    has_ranges: bool = False
    version: str | None = None  # ETag or Last-Modified

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """The bytes from `start` up to `stop`, carrying on wherever a connection breaks."""
        stop = self.size if stop is None else stop
        retries = _Retries(self.url, reached=self.size is not None)
        while stop is None or start < stop:
            try:
                with _get(self.url, start, stop) as response:
                    position, current = _read_headers(self.url, response)
                    if position > start:
                        raise InputError(f"{self.url} sent other bytes than were asked for.")
                    for chunk in _body(self.url, response, position):
                        # After `_body`, which has a better message if this is an error page.
                        self._check_unchanged(current)
                        end = None if stop is None else stop - position
                        wanted = chunk[max(start - position, 0) : end]
                        position += len(chunk)
                        if wanted:
                            start += len(wanted)
                            retries.note_progress()
                            yield wanted
                        if start == stop:
                            return
                if stop is None:
                    return
                raise _Interrupted("the transfer ended early")
            except _Interrupted as fault:
                retries.wait(fault)

    def _check_unchanged(self, current: "WebFile") -> None:
        for before, now in (self.size, current.size), (self.version, current.version):
            if None not in (before, now) and before != now:
                raise InputError(
                    f"{self.url} changed on the server during the download. Run the command again."
                )


def look_up(url: str) -> WebFile:
    """Ask for a file's first bytes, which tell more than HEAD and which every server allows."""
    retries = _Retries(url, reached=False)
    while True:
        try:
            with _get(url, 0, 512) as response:
                position, file = _read_headers(url, response)
                next(_body(url, response, position), None)
                return file
        except _Interrupted as fault:
            retries.wait(fault)


class _Retries:
    def __init__(self, url: str, reached: bool) -> None:
        self._url, self._reached, self._failures = url, reached, 0

    def note_progress(self) -> None:
        self._reached, self._failures = True, 0

    def wait(self, fault: _Interrupted) -> None:
        """Pause before the next try, or give up."""
        self._reached |= fault.connected
        if not self._reached:
            raise Unreachable(f"Cannot reach {self._url}: {fault}.") from fault
        if self._failures == len(PAUSES):
            raise (InputError if fault.connected else Unreachable)(
                f"Gave up on {self._url} after {self._failures + 1} tries: {fault}. "
                "Run the command again later; what has been downloaded is kept."
            ) from fault
        if fault.retry_after > LONGEST_RETRY_AFTER:
            raise InputError(
                f"{self._url} asks for a pause of {fault.retry_after / 60:.0f} minutes: {fault}. "
                "Run the command again then; what has been downloaded is kept."
            ) from fault
        pause = max(PAUSES[self._failures], fault.retry_after)
        self._failures += 1
        log.warning("%s: %s. Trying again in %.1f s.", self._url, fault, pause)
        time.sleep(pause)


def _get(url: str, start: int, stop: int | None) -> requests.Response:
    # Offsets count the file's own bytes, so it must not be compressed in transit.
    headers, patience = {"Accept-Encoding": "identity"}, (CONNECT_SECONDS, READ_SECONDS)
    if start or stop is not None:
        headers["Range"] = f"bytes={start}-{'' if stop is None else stop - 1}"
    try:
        response = requests.get(url, headers=headers, stream=True, timeout=patience)
    except requests.Timeout as error:
        connected = not isinstance(error, requests.ConnectTimeout)
        raise _Interrupted("no answer in time", connected=connected) from error
    except requests.ConnectionError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise InputError(
                f"The certificate of {urlsplit(url).netloc} is not trusted. Behind a proxy that "
                "inspects traffic, set REQUESTS_CA_BUNDLE to the proxy's certificate."
            ) from error
        if refusal := _TUNNEL_REFUSED.search(str(error)):
            answer = f"the proxy answered {refusal[1]} {refusal[2]}".rstrip()
            if int(refusal[1]) in _BUSY:
                raise _Interrupted(answer) from error
            raise InputError(
                f"Cannot fetch {url}: {answer}. Check HTTPS_PROXY and its login, or use a mirror."
            ) from error
        if isinstance(error, requests.exceptions.ProxyError):
            # A proxy that hangs up is there, and may answer the next time.
            cause = f"the proxy failed ({_root_cause(error)})"
            raise _Interrupted(cause, connected=not _NO_CONNECTION.search(str(error))) from error
        connected = any(isinstance(part, urllib3.exceptions.ProtocolError) for part in error.args)
        raise _Interrupted(_root_cause(error), connected=connected) from error
    except requests.RequestException as error:
        raise InputError(f"Cannot fetch {url}: {error} Check the address.") from error
    if response.status_code in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        return response
    response.close()
    answer = f"the server answered {response.status_code} {response.reason}"
    if response.status_code in _BUSY:
        raise _Interrupted(answer, _retry_after(response))
    raise InputError(f"Cannot fetch {url}: {answer}. Check the address, or use a mirror.")


def _retry_after(response: requests.Response) -> float:
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except urllib3.exceptions.InvalidHeader:
        return 0


def _read_headers(url: str, response: requests.Response) -> tuple[int, WebFile]:
    """Where in the file the body starts, and what the answer says about the whole file."""
    headers = response.headers
    version = headers.get("ETag") or headers.get("Last-Modified")
    if response.status_code == HTTPStatus.OK:
        length = headers.get("Content-Length", "")
        is_plain = headers.get("Content-Encoding", "identity") == "identity"
        size = int(length) if length.isdigit() and is_plain else None
        return 0, WebFile(url, size, False, version)
    match = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
    if not match:
        raise InputError(f"{url} sent a part of the file without saying which. Use a mirror.")
    return int(match[1]), WebFile(url, None if match[2] == "*" else int(match[2]), True, version)


def _body(url: str, response: requests.Response, position: int) -> Iterator[bytes]:
    try:
        for chunk in response.iter_content(_CHUNK):
            if position == 0 and _WEB_PAGE.match(chunk):
                raise InputError(
                    f"{url} sent a web page in place of the file. The site may be down for "
                    "maintenance, or this network may want a login. Open the address in a "
                    "browser to see, then run the command again."
                )
            position += len(chunk)
            yield chunk
    except requests.RequestException as error:
        raise _Interrupted(f"the connection broke ({_root_cause(error)})") from error


def _root_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return getattr(error, "strerror", None) or str(error)
