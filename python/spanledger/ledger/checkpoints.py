"""Checkpoints in the C2SP tlog-checkpoint format, signed as C2SP notes with Ed25519."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from spanledger.errors import SpanledgerError

ORIGIN_PREFIX = "spanledger/"
_ED25519 = b"\1"
UNTRUSTED = "not a trusted key"
_DASH = "\u2014"


class BadCheckpointError(SpanledgerError):
    pass


@dataclass(frozen=True)
class Checkpoint:
    log_id: str
    size: int
    root: bytes

    @property
    def text(self) -> str:
        return f"{ORIGIN_PREFIX}{self.log_id}\n{self.size}\n{_encode(self.root)}\n"


@dataclass(frozen=True)
class VerifierKey:
    """A public key, written `name+id+key` as signed notes have it."""

    name: str
    public: bytes

    @classmethod
    def parse(cls, text: str) -> "VerifierKey":
        try:
            name, _, encoded = text.strip().split("+", 2)
            key = cls(name, base64.b64decode(encoded)[1:])
            if len(key.public) == 32 and str(key) == text.strip():
                return key
        except ValueError:
            pass
        raise SpanledgerError("this is not a public key: one is a line of the form name+0123abcd+base64")

    @property
    def id(self) -> bytes:
        return sha256(f"{self.name}\n".encode() + _ED25519 + self.public).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{_encode(_ED25519 + self.public)}"


class Signer:
    def __init__(self, private: Ed25519PrivateKey) -> None:
        self._private = private
        public = private.public_key().public_bytes_raw()
        self.key = VerifierKey(f"{ORIGIN_PREFIX}{sha256(public).hexdigest()[:12]}", public)

    def sign(self, checkpoint: Checkpoint) -> str:
        return self.sign_text(checkpoint.text)

    def sign_text(self, text: str) -> str:
        """`text` ends in a newline."""
        return f"{text}\n{_DASH} {self.key.name} {_encode(self.key.id + self._private.sign(text.encode()))}\n"


class TrustedKeys:
    def __init__(self, keys: Iterable[VerifierKey]) -> None:
        self._keys = {(key.name, key.id): Ed25519PublicKey.from_public_bytes(key.public) for key in keys}

    def open(self, note: str) -> Checkpoint:
        """The checkpoint in a note that one of these keys signed."""
        text = note.rpartition("\n\n")[0]
        try:
            origin, size, root = text.split("\n")
            checkpoint = Checkpoint(origin.removeprefix(ORIGIN_PREFIX), int(size), base64.b64decode(root))
            if checkpoint.text != text + "\n":
                raise ValueError
        except ValueError:
            raise BadCheckpointError("it is not a signed checkpoint") from None
        self.text_of(note, "checkpoint")
        return checkpoint

    def text_of(self, note: str, kind: str = "note") -> str:
        """If one of these keys signed it. Other signatures, as by witnesses, are ignored."""
        text, _, lines = note.rpartition("\n\n")
        try:
            signatures = [_signature(line) for line in lines.split("\n")[:-1]]
            if not lines.endswith("\n"):
                raise ValueError
        except ValueError:
            raise BadCheckpointError(f"it is not a signed {kind}") from None
        for name, signature in signatures:
            if key := self._keys.get((name, signature[:4])):
                try:
                    key.verify(signature[4:], f"{text}\n".encode())
                except InvalidSignature:
                    raise BadCheckpointError("its signature is wrong") from None
                return f"{text}\n"
        raise BadCheckpointError(f"it is signed by {signatures[0][0][:60]}, which is {UNTRUSTED}")


def split_notes(text: str) -> list[str]:
    """The notes in a file of them, whatever an editor did to its line ends and its last newline."""
    lines = "".join(f"{line.strip()}\n" for line in text.splitlines()).strip()
    return [f"{note.strip()}\n" for note in re.split(rf"\n(?={ORIGIN_PREFIX})", lines) if note.strip()]


def _signature(line: str) -> tuple[str, bytes]:
    dash, name, encoded = line.split(" ")
    signature = base64.b64decode(encoded)
    if dash != _DASH or _encode(signature) != encoded:
        raise ValueError
    return name, signature


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode()
