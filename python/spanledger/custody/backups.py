"""Copies a whole store: to a folder as a backup, or from a folder to a server."""

import os
import shutil
from pathlib import Path

from spanledger.errors import SpanledgerError
from spanledger.ledger.log_lock import CLOSED


def copy_keys_and_checkpoints(keys: Path, logs: Path, to_keys: Path, to_logs: Path) -> None:
    """The copy will go on in a log of its own, so that no log is ever signed with two different rows in one place."""
    for file in (each for each in keys.iterdir() if each.is_file()) if keys.exists() else ():
        if (theirs := to_keys / file.name).exists() and theirs.read_bytes() != file.read_bytes():
            if file.name == "digest.key":
                raise SpanledgerError(f"{theirs} is another key than {file}: give --data a new folder")
            continue
        to_keys.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not theirs.exists():
            shutil.copy2(file, theirs)
    to_logs.mkdir(parents=True, exist_ok=True)
    for file in logs.glob("*"):
        shutil.copyfile(file, to_logs / (file.name.removesuffix(CLOSED) + CLOSED))


def copy_durably(source: Path, target: Path) -> None:
    """Into files of its own, which are on the disk when this returns."""
    shutil.copytree(source, target, symlinks=True, dirs_exist_ok=True)
    for folder, _, names in os.walk(target):
        for path in (*(Path(folder, name) for name in names), Path(folder)):
            if not path.is_symlink():
                descriptor = os.open(path, os.O_RDONLY)
                os.fsync(descriptor)
                os.close(descriptor)
