"""HTTP requests to addresses from the settings. Errors name only the host, as the rest of a URL is often a secret."""

import base64
import ssl
import time
import urllib.request
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import SplitResult, unquote, urlsplit

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, ProxyError, SSLError

from spanledger.errors import UnavailableError

PROTOBUF = {"Content-Type": "application/x-protobuf"}
_MAX_RETRY_AFTER = 3600
_KEPT_OPEN = 16
"""Connections to one host, which several webhooks may share."""


class HttpError(UnavailableError):
    """`status` is 0 if there was no answer."""

    def __init__(self, message: str, status: int = 0, body: bytes = b"", retry_after: float = 0) -> None:
        super().__init__(message)
        self.status, self.body, self.retry_after = status, body, retry_after


@dataclass(frozen=True)
class Caller:
    ca_file: str = ""
    """The authorities to trust in place of the system's."""
    seconds: float = 10
    direct: bool = False
    """Whether to pass by the proxy that the environment names."""

    def ask(self, method: str, url: str, body: bytes | None = None, headers: Mapping[str, str] | None = None) -> bytes:
        """Any answer but a 2xx is an `HttpError`. A user and password in the URL go as basic authentication."""
        parts = urlsplit(url)
        host, sent = host_of(parts), urllib3.HTTPHeaderDict(_credentials(parts, "Authorization"))
        sent.update(headers or {})
        try:
            response = _pool("" if self.direct else _proxy_for(parts), self.ca_file).request(
                method,
                parts._replace(netloc=host).geturl(),
                body=body,
                headers=sent,
                timeout=urllib3.Timeout(connect=10, total=self.seconds),
                retries=False,
            )
        except (HTTPError, OSError) as error:
            raise HttpError(f"cannot reach {host} ({_cause_of(error)})") from None
        if not 200 <= response.status < 300:
            raise HttpError(
                f"{host} answered {response.status}", response.status, response.data, _retry_after(response)
            )
        return response.data


def call(
    url: str,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    also: Collection[int] = (),
    direct: bool = False,
) -> bytes:
    """POST if there is a body, and GET if not. A status in `also` gives an empty answer."""
    try:
        return Caller(direct=direct).ask("GET" if body is None else "POST", url, body, headers)
    except HttpError as error:
        if error.status in also:
            return b""
        raise


def basic(user: str, password: str) -> str:
    return f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"


class Backoff:
    """After each failure in a row the pause doubles, up to `longest` seconds. A server may ask for a longer one."""

    def __init__(self, longest: float = 60) -> None:
        self._longest, self._failures, self._until = longest, 0, 0.0

    @property
    def is_waiting(self) -> bool:
        return time.monotonic() < self._until

    def failed(self, at_least: float = 0) -> None:
        self._until = time.monotonic() + max(min(2 ** min(self._failures, 20), self._longest), at_least)
        self._failures += 1

    def succeeded(self) -> None:
        self._failures = 0

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except HttpError as error:
            self.failed(error.retry_after)
            raise
        self.succeeded()


@lru_cache(32)
def _pool(proxy: str, ca_file: str) -> urllib3.PoolManager:
    if not proxy:
        return urllib3.PoolManager(maxsize=_KEPT_OPEN, ca_certs=ca_file or None)
    parts = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
    shown = _credentials(parts, "Proxy-Authorization")
    address = f"{parts.scheme}://{host_of(parts)}"
    return urllib3.ProxyManager(address, proxy_headers=shown, maxsize=_KEPT_OPEN, ca_certs=ca_file or None)


def _proxy_for(url: SplitResult) -> str:
    proxies = urllib.request.getproxies()
    return "" if urllib.request.proxy_bypass(host_of(url)) else proxies.get(url.scheme, "")


def host_of(url: SplitResult) -> str:
    return url.netloc.rpartition("@")[2]


def _credentials(url: SplitResult, header: str) -> dict[str, str]:
    return {header: basic(unquote(url.username or ""), unquote(url.password or ""))} if "@" in url.netloc else {}


def _retry_after(response: urllib3.BaseHTTPResponse) -> float:
    with suppress(InvalidHeader, ValueError, OverflowError):
        return min(urllib3.Retry().get_retry_after(response) or 0, _MAX_RETRY_AFTER)
    return 0


def _cause_of(error: Exception) -> str:
    if isinstance(error, SSLError) and isinstance(error.args[0], ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.args[0].verify_message}"
    return "the proxy failed" if isinstance(error, ProxyError) else type(error).__name__
