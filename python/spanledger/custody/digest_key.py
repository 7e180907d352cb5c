"""Ties a store to its digest key. Under another, an address would find no row, and an erasure would do nothing."""

import hmac

from spanledger.errors import SpanledgerError
from spanledger.ledger.keys import KeyFolder
from spanledger.store.beginnings import Beginnings

_NAME = "digest key"


class DigestKey:
    def __init__(self, keys: KeyFolder, beginnings: Beginnings) -> None:
        self._keys, self._beginnings = keys, beginnings
        self._key = b""

    def checked(self) -> bytes:
        """A store of format 1 does not know its key, and takes the one that is there."""
        if not self._key:
            if self._beginnings.has_events():
                if not self._keys.has_digest_key():
                    raise self._refusal("is missing")
                if self._beginnings.get(_NAME) not in (None, _check_value(self._keys.digest_key())):
                    raise self._refusal("is not the key that they were stored with")
            self._key = self._keys.digest_key()
        return self._key

    def bind(self) -> bytes:
        """Before the first write."""
        if self._beginnings.get(_NAME) != (value := _check_value(self.checked())):
            self._beginnings.set(_NAME, value)
        return self._key

    def accept(self) -> bool:
        """Go on with the folder's key, or a new one. Returns False if that is the store's already."""
        if is_new := bool(self.problem()):
            self._key = self._keys.digest_key()
        return is_new

    def problem(self) -> str:
        try:
            self.checked()
        except SpanledgerError as error:
            return str(error)
        return ""

    def _refusal(self, problem: str) -> SpanledgerError:
        return SpanledgerError(
            f"the store has events, and {self._keys.path / 'digest.key'} {problem}. Put back the `keys` folder of its "
            "receiver, or of a backup. If that is lost, `spanledger key accept --reason TEXT` goes on with a new key, "
            "under which the addresses stored so far cannot be found or erased by their value"
        )


def _check_value(key: bytes) -> str:
    return hmac.digest(key + b" check value", b"", "sha256")[:16].hex()
