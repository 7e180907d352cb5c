"""Signs a webhook's message."""

import base64
import hmac
import time
from contextlib import suppress

_SECRET_PREFIX = "whsec_"  # noqa: S105


def signing_key(secret: str) -> bytes:
    """Raises `ValueError` if it has the standard's prefix and not its form."""
    if not is_standard(secret):
        return secret.encode()
    encoded = secret.strip().removeprefix(_SECRET_PREFIX).rstrip("=")
    with suppress(ValueError):
        if key := base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True):
            return key
    raise ValueError(f"after {_SECRET_PREFIX} a secret is base64, such as `openssl rand -base64 32` gives")


def is_standard(secret: str) -> bool:
    """The standard's libraries read any secret as base64. We sign with the very text of one that has no prefix."""
    return secret.startswith(_SECRET_PREFIX)


def signed_headers(secret: str, message_id: str, body: bytes) -> dict[str, str]:
    """As the Standard Webhooks specification has them."""
    sent = str(int(time.time()))
    headers = {"Content-Type": "application/json", "webhook-id": message_id, "webhook-timestamp": sent}
    if secret:
        signature = hmac.digest(signing_key(secret), f"{message_id}.{sent}.".encode() + body, "sha256")
        headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
    return headers
