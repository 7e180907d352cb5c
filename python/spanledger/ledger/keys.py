"""The keys in a data folder. None of them is ever in the database."""

import os
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from spanledger.errors import SpanledgerError
from spanledger.ledger.checkpoints import Signer, VerifierKey
from spanledger.text.encodings import read_text


class KeyFolder:
    """Keys that are missing are made when first needed, readable by their owner alone."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def signer(self) -> Signer:
        file = self.path / "signing.pem"
        try:
            private = serialization.load_pem_private_key(self._read_or_make(file, _new_signing_key), None)
        except (ValueError, TypeError):
            private = None
        if not isinstance(private, Ed25519PrivateKey):
            raise SpanledgerError(f"{file} is not an unencrypted Ed25519 private key in PEM")
        signer = Signer(private)
        self._read_or_make(self.path / f"{signer.key.id.hex()}.pub", f"{signer.key}\n".encode)
        return signer

    def rotate(self) -> Signer:
        self.signer()
        (self.path / "signing.pem").unlink()
        return self.signer()

    def public_keys(self) -> list[VerifierKey]:
        return [key for file in sorted(self.path.glob("*.pub")) for key in read_public_keys(file)]

    def digest_key(self) -> bytes:
        file = self.path / "digest.key"
        key = self._read_or_make(file, lambda: secrets.token_hex(32).encode()).strip()
        if len(key) < 16:
            raise SpanledgerError(f"{file} must hold at least 16 characters")
        return key

    def has_digest_key(self) -> bool:
        return (self.path / "digest.key").exists()

    def _read_or_make(self, file: Path, make: Callable[[], bytes]) -> bytes:
        if not file.exists():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Linked into place whole, so that neither a crash nor a second process leaves half a key.
            with tempfile.NamedTemporaryFile(dir=self.path) as draft:
                draft.write(make())
                draft.flush()
                os.fsync(draft.fileno())
                try:
                    os.link(draft.name, file)
                except FileExistsError:
                    return file.read_bytes()
            folder = os.open(self.path, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
        return file.read_bytes()


def read_public_keys(file: Path) -> list[VerifierKey]:
    lines = read_text(file).splitlines()
    try:
        return [VerifierKey.parse(line) for line in lines if line.strip() and not line.startswith("#")]
    except SpanledgerError as error:
        raise SpanledgerError(f"{file}: {error}") from None


def _new_signing_key() -> bytes:
    return Ed25519PrivateKey.generate().private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
