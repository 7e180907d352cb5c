"""Where the server listens: addresses, ports and TLS."""

import errno
import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from spanledger.errors import SpanledgerError

DRAIN_SECONDS = 20
"""How long a server that is stopping waits for the requests under way."""


@dataclass(frozen=True)
class Listen:
    host: str = "127.0.0.1"
    grpc_port: int = 4317
    http_port: int = 4318
    """For either, 0 takes any free port."""
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_anyone: bool = False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def tls_pair(listen: Listen) -> tuple[bytes, bytes] | None:
    """The private key and the certificate chain, if TLS is on."""
    if listen.tls_cert is None and listen.tls_key is None:
        return None
    if listen.tls_cert is None or listen.tls_key is None:
        raise SpanledgerError("--tls-cert and --tls-key go together")
    pair = listen.tls_key.read_bytes(), listen.tls_cert.read_bytes()
    try:
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(listen.tls_cert, listen.tls_key, "")
    except ssl.SSLError:
        raise SpanledgerError(
            "--tls-cert and --tls-key must be a certificate and its unencrypted key, in PEM"
        ) from None
    return pair


def bind(host: str, port: int, option: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        bound = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SpanledgerError(
                f"port {port} is in use: stop what listens there, or choose another with {option}"
            ) from None
        raise SpanledgerError(f"cannot listen on {host} port {port}: {error.strerror}") from None
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound
