"""HTTP requests to addresses from the settings."""

from collections.abc import Collection, Mapping
from urllib.parse import urlsplit

import urllib3

from spanledger.errors import UnavailableError

_TIMEOUT = urllib3.Timeout(total=10)


def call(
    url: str, body: bytes | None = None, headers: Mapping[str, str] | None = None, also: Collection[int] = ()
) -> bytes:
    """POST if there is a body, and GET if not. A status in `also` gives an empty answer.

    Errors name only the host, as the rest of a webhook's URL is often its secret.
    """
    host = urlsplit(url).netloc.rpartition("@")[2]
    try:
        response = urllib3.request(
            "GET" if body is None else "POST", url, body=body, headers=headers, timeout=_TIMEOUT, retries=False
        )
    except urllib3.exceptions.HTTPError as error:
        raise UnavailableError(f"cannot reach {host} ({type(error).__name__})") from None
    if response.status in also:
        return b""
    if not 200 <= response.status < 300:
        raise UnavailableError(f"{host} answered {response.status}")
    return response.data
