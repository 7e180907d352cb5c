"""Holds an embedded store still, as a data folder of its own that shares the store's files."""

import secrets
import shutil
from pathlib import Path

from spanledger.app.data_folder import DataFolder
from spanledger.custody.backups import copy_keys_and_checkpoints
from spanledger.model.results import Snapshot
from spanledger.rules.analyser import Analyser
from spanledger.store import schema
from spanledger.store.copies import SnapshotBuilder
from spanledger.store.database import Database


def take(database: Database, folder: DataFolder, logs: Path, analyser: Analyser) -> Snapshot:
    """Ingest goes on. The events are taken last, so nothing else in the copy knows of one that it lacks."""
    copy = DataFolder(folder.snapshots / secrets.token_hex(8))
    try:
        builder = SnapshotBuilder(database, copy.clickhouse)
        copy_keys_and_checkpoints(folder.keys, logs, copy.keys, copy.logs / logs.name)
        if folder.settings.exists():
            shutil.copy2(folder.settings, copy.settings)
        with analyser.turn():
            builder.add(
                [
                    "cursors",
                    "schema_migrations",
                    *(name for name in schema.tables() if name not in ("cursors", "events")),
                ]
            )
        builder.add(["events"])
    except BaseException:
        shutil.rmtree(copy.path, ignore_errors=True)
        raise
    return {"name": copy.path.name}
