"""Who a request is from: by its bearer token on the API, and by a cookie on the pages."""

import hmac
import time
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, Request, Response
from fastapi.security import HTTPBearer

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.app.server import Services
from spanledger.app.tokens import Holder, hashed
from spanledger.errors import ForbiddenError, TooLargeError

COOKIE = "spanledger"
_SIGNED_IN_SECONDS = 12 * 3600
_MAX_FORM_BYTES = 1 << 20
_in_the_description = Depends(HTTPBearer(auto_error=False, description="Needed once a token has been made."))


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


def caller_of(request: Request, _: Annotated[object, _in_the_description] = None) -> AuthorisedBackend:
    """The API never reads the cookie, and a browser, which names its origin, changes nothing without a token."""
    services, authorization = services_of(request), request.headers.get("authorization", "")
    holder = services.tokens.holder(authorization)
    if request.method == "POST" and "origin" in request.headers and not authorization:
        raise ForbiddenError("from a browser, this needs a bearer token")
    return services.backend_for(holder)


def visitor_of(request: Request) -> AuthorisedBackend:
    services = services_of(request)
    holder: Holder
    if "authorization" in request.headers:
        holder = services.tokens.holder(request.headers["authorization"])
    else:
        claim, _, signature = request.cookies.get(COOKIE, "").rpartition(".")
        token_hash, _, until = claim.partition(".")
        valid = _same(signature, _signature(request, "cookie", claim)) and time.time() < int(until)
        holder = services.tokens.holder_of_hash(token_hash if valid else "")
    request.state.holder = holder
    holder.require("read")
    return services.backend_for(holder)


def sign_in(request: Request, response: Response, secret: str) -> None:
    """Every port of a host gets its cookies, so this one holds no token: only a signed hash of it."""
    services_of(request).tokens.holder_of_hash(hashed(secret)).require("read")
    claim = f"{hashed(secret)}.{round(time.time()) + _SIGNED_IN_SECONDS}"
    value = f"{claim}.{_signature(request, 'cookie', claim)}"
    # Lax, so that the link in an alert opens its page.
    response.set_cookie(
        COOKIE, value, _SIGNED_IN_SECONDS, secure=request.url.scheme == "https", httponly=True, samesite="lax"
    )


def csrf_token(request: Request) -> str:
    return _signature(request, "form", request.cookies.get(COOKIE, "") if services_of(request).tokens.on else "")


async def form_of(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MAX_FORM_BYTES:
            raise TooLargeError("a form holds up to 1 MiB")
    form = dict(parse_qsl(body.decode(errors="replace")))
    if not _same(form.get("csrf", ""), csrf_token(request)):
        raise ForbiddenError("this form is out of date, or from another site: load its page again")
    return form


def _signature(request: Request, purpose: str, text: str) -> str:
    # The NUL keeps these apart from the digests of stored values, which the same key makes.
    message = f"\0{purpose}\0{text}".encode(errors="replace")
    return hmac.digest(services_of(request).signing_key, message, "sha256").hex()


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
