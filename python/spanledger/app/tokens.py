"""Tokens, and who their holders are. Only hashes are kept, in the data folder: SQL cannot read them."""

import fcntl
import json
import re
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Literal, TypedDict, get_args

from spanledger.errors import ForbiddenError, NotFoundError, SpanledgerError, UnauthenticatedError
from spanledger.text.times import to_iso

Role = Literal["ingest", "read", "approver", "admin"]
ROLES = get_args(Role)


class StoredToken(TypedDict):
    name: str
    role: str
    tenant: str
    hash: str
    created_at: str
    revoked_at: str | None


@dataclass(frozen=True)
class Holder:
    """With no name, it is whoever has the machine or the data folder, and needs no token."""

    name: str = ""
    role: str = "admin"
    tenant: str = ""

    def may(self, role: Role) -> bool:
        return self.role in (role, "admin") or (self.role, role) == ("approver", "read")

    def require(self, role: Role, whole_store: bool = False) -> None:
        if not self.may(role):
            raise ForbiddenError(f"this needs a token with the role {role}")
        if whole_store and self.tenant:
            raise ForbiddenError("this reaches beyond one tenant, so a tenant's token cannot do it")


class Tokens:
    """They are on once one has been made, and stay on when all are revoked. Changes count at once."""

    def __init__(self, keys: Path, from_settings: Mapping[str, Holder] | None = None) -> None:
        self._file = keys / "tokens.json"
        self._given = {hashed(secret): holder for secret, holder in (from_settings or {}).items()}
        self.owners_secret = secrets.token_urlsafe(32)
        """For commands on this machine, which read it from the folder's lock."""

    @property
    def on(self) -> bool:
        return bool(self._given) or self._file.exists()

    def holder(self, authorization: str) -> Holder:
        """Of the token in an Authorization header."""
        scheme, _, secret = authorization.strip().partition(" ")
        return self.holder_of_hash(hashed(secret.strip()) if scheme.lower() == "bearer" else "")

    def holder_of_hash(self, token_hash: str) -> Holder:
        if not self.on or token_hash == hashed(self.owners_secret):
            return Holder()
        stored = {
            each["hash"]: Holder(each["name"], each["role"], each["tenant"])
            for each in self.all()
            if not each["revoked_at"]
        }
        if (holder := (stored | self._given).get(token_hash)) is None:
            raise UnauthenticatedError("this needs a valid token, as `Authorization: Bearer …` or in SPANLEDGER_TOKEN")
        return holder

    def all(self) -> list[StoredToken]:
        return list(json.loads(self._file.read_bytes())) if self._file.exists() else []

    def create(self, holder: Holder) -> str:
        if holder.role not in ROLES:
            raise SpanledgerError(f"a role is one of {', '.join(ROLES)}")
        if not re.fullmatch(r"[\w.@+-]{1,64}", holder.name):
            raise SpanledgerError("a token's name is up to 64 letters, digits and . @ + - _")
        secret = f"spl_{secrets.token_urlsafe(32)}"
        with self._changing() as tokens:
            if any(each["name"] == holder.name and not each["revoked_at"] for each in tokens):
                raise SpanledgerError(f"there is a token named {holder.name} already")
            tokens.append(
                StoredToken(
                    name=holder.name,
                    role=holder.role,
                    tenant=holder.tenant,
                    hash=hashed(secret),
                    created_at=to_iso(time.time_ns()),
                    revoked_at=None,
                )
            )
        return secret

    def revoke(self, name: str) -> None:
        with self._changing() as tokens:
            token = next((each for each in tokens if each["name"] == name and not each["revoked_at"]), None)
            if token is None:
                raise NotFoundError(f"no token in use has the name {name!r}")
            token["revoked_at"] = to_iso(time.time_ns())

    @contextmanager
    def _changing(self) -> Iterator[list[StoredToken]]:
        self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._file.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            tokens, draft = self.all(), self._file.with_suffix(".new")
            yield tokens
            draft.touch(0o600)
            draft.write_text(json.dumps(tokens, indent=1))
            draft.replace(self._file)


def hashed(secret: str) -> str:
    """A token is long and random, so a plain hash is enough."""
    return sha256(secret.encode(errors="replace")).hexdigest()
