"""Verifies an evidence bundle of any format, with no database."""

import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from spanledger.custody.evidence.checking import BundleCheck, WrongError
from spanledger.custody.evidence.format_1 import FORMAT_1, verify_format_1
from spanledger.custody.evidence.manifest import FORMAT, MANIFEST, SIGNATURE, signed_text
from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys
from spanledger.model.results import BundleVerifyResult

_MAX_MANIFEST = 16 << 20
_DAMAGED = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
)


def verify_bundle(file: Path, keys: TrustedKeys, earlier: Sequence[Checkpoint] = ()) -> BundleVerifyResult:
    """`earlier` are checkpoints from elsewhere, which a complete bundle must agree with."""
    try:
        with zipfile.ZipFile(file) as archive:
            about = json.loads(text := _small(archive, MANIFEST))
            if about["format"] not in (FORMAT_1, FORMAT):
                raise SpanledgerError(f"{file} is in another format than {FORMAT}: upgrade spanledger")
            if about["format"] == FORMAT:
                _check_signature(archive, text, keys)
            if earlier and (about["format"] == FORMAT_1 or "ranges" not in about):
                raise SpanledgerError("--checkpoint is for a store, or for a bundle that was made with --complete")
            if about["format"] == FORMAT_1:
                return verify_format_1(archive, about, keys)
            return BundleCheck(archive, about, keys, earlier).run()
    except WrongError as error:
        problem = str(error)
    except BadCheckpointError as error:
        problem = f"a checkpoint is not valid: {error}"
    except _DAMAGED:
        problem = "this is not an evidence bundle, or it is damaged"
    return {"ok": False, "events": 0, "problems": [problem], "notes": [], "complete": False}


def is_complete(file: Path) -> bool:
    """By its own word."""
    with zipfile.ZipFile(file) as archive:
        return "ranges" in json.loads(_small(archive, MANIFEST))


def _check_signature(archive: zipfile.ZipFile, manifest: bytes, keys: TrustedKeys) -> None:
    if SIGNATURE not in archive.namelist():
        raise WrongError(f"{SIGNATURE} was taken out of the bundle")
    try:
        signed = keys.text_of(_small(archive, SIGNATURE).decode())
    except BadCheckpointError as error:
        raise WrongError(f"{SIGNATURE} is not valid: {error}") from None
    if signed != signed_text(manifest):
        raise WrongError(f"{MANIFEST} is not what was signed")


def _small(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MAX_MANIFEST:
        raise TooLargeError(f"{name} in {archive.filename} is larger than {_MAX_MANIFEST >> 20} MiB")
    return archive.read(name)
