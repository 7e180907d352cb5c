"""Finds the data that a command's options name."""

import os
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from spanledger.app.backend import Backend
from spanledger.app.data_folder import DataFolder, default_path
from spanledger.cli import options
from spanledger.cli.option_groups import Without
from spanledger.errors import DiskError, SpanledgerError, UnauthenticatedError

if TYPE_CHECKING:
    from spanledger.app.settings import Settings
    from spanledger.app.workspace import Workspace

_WAIT_SECONDS = 60
"""For another command to finish with the folder, or for a server that is starting to listen."""


@dataclass(frozen=True)
class Target:
    data: options.Data = None
    clickhouse: options.ClickHouse = ""
    url: options.Url = ""
    config: options.Config = None

    def __post_init__(self) -> None:
        if self.url and self.clickhouse:
            raise SpanledgerError("give --url or --clickhouse, not both")

    @property
    def folder(self) -> DataFolder:
        return DataFolder(self.data or default_path())

    @property
    def as_options(self) -> str:
        """What to add to a command that we suggest. A ClickHouse URL may hold a password, so it is not repeated."""
        if self.url or self.clickhouse:
            return f" --url {shlex.quote(self.url)}" if self.url else " --clickhouse URL"
        return f" --data {shlex.quote(str(self.data))}" if self.data else ""

    @contextmanager
    def backend(self, writing: bool = False, analysed: bool = True) -> Iterator[Backend]:
        """Through the server that has the folder, if one does. Reading leaves no store where there was none."""
        from spanledger.cli.remote import Remote

        if self.url:
            yield Remote(self.url, os.environ.get("SPANLEDGER_TOKEN", ""))
            return
        folder = self.folder
        with ExitStack() as stack:
            if not self.clickhouse:
                if not (writing or folder.clickhouse.exists() or (folder.path / "lock").exists()):
                    folder = DataFolder(Path(stack.enter_context(tempfile.TemporaryDirectory())))
                if url := _lock_or_find_server(folder):
                    if self.config and writing:
                        print(f"The server at {url} has this folder, so its settings apply.", file=sys.stderr)
                    yield Remote(url, folder.holder()[2], is_ours=True)
                    return
            workspace = stack.enter_context(self._opened(folder, writing))
            if analysed and not self.clickhouse:
                try:
                    # Stored runs are judged again by these, even for a search.
                    workspace.put_judging_in_force()
                    workspace.analyser.catch_up()
                except DiskError as error:
                    print(f"The newest events are not analysed, as {error}.", file=sys.stderr)
            yield workspace

    @contextmanager
    def backend_for(self, token: str) -> Iterator[Backend]:
        """Held to a token's role and tenant, though whoever has the folder needs none."""
        from spanledger.cli.remote import Remote

        with self.backend() as backend:
            if not token or isinstance(backend, Remote):
                yield backend.with_token(token) if token and isinstance(backend, Remote) else backend
                return
            from spanledger.app.authorisation import AuthorisedBackend

            workspace = cast("Workspace", backend)
            tokens = workspace.settings.token_list(workspace.folder.keys)
            if not tokens.on:
                raise UnauthenticatedError("SPANLEDGER_TOKEN is set, and this store has no tokens: give its --config")
            yield AuthorisedBackend(workspace, tokens.holder(f"Bearer {token}"))

    @contextmanager
    def archived(self, place: str) -> Iterator[Backend]:
        """Archives, loaded into a store of their own that is thrown away afterwards."""
        from spanledger.custody.archives import load_into

        with (
            tempfile.TemporaryDirectory() as scratch,
            Target(config=self.config)._opened(DataFolder(Path(scratch)), False) as workspace,
        ):
            workspace.keys.path = self.folder.keys
            load_into(workspace.custody, place)
            workspace.analyser.catch_up()
            yield workspace

    @contextmanager
    def alone(self) -> Iterator["Workspace"]:
        """For what a running server cannot do. Nothing is analysed, and no settings are put in force."""
        folder = self.folder
        if not self.clickhouse and (url := _lock_or_find_server(folder)):
            raise SpanledgerError(f"{folder.path} is in use by the server at {url}: stop it first")
        with self._opened(folder, writing=False) as workspace:
            yield workspace

    @contextmanager
    def to_serve(self, folder: DataFolder) -> Iterator["Workspace"]:
        if not self.clickhouse and (url := _lock_or_find_server(folder)):
            raise SpanledgerError(f"{folder.path} is in use by the server at {url}: stop it, or choose another --data")
        with self._opened(folder, writing=True, serving=True) as workspace:
            if not self.config and any(workspace.settings.only_analysis().values()):
                print(f"There is no --config, so the settings in {folder.settings} apply.", file=sys.stderr)
            if not self.config and (unread := folder.path / "spanledger.yaml").exists():
                print(f"{unread} is not read without --config, so its tokens and alerts are off.", file=sys.stderr)
            yield workspace

    def settings(self, folder: DataFolder) -> "Settings":
        """Without --config, those that the folder was last written under, or a mere search would analyse by others."""
        from spanledger.app.settings import load_settings

        return load_settings(self.config or (folder.settings if folder.settings.exists() else None))

    def value_key(self) -> bytes | None:
        """The key of masked values' digests: the one that agents are given here, or else the data folder's."""
        from spanledger.ledger.keys import KeyFolder
        from spanledger_sdk.redaction import digests

        keys = KeyFolder(self.folder.keys)
        secret = os.environ.get(digests.KEY_VARIABLE, "").encode() or (keys.has_digest_key() and keys.digest_key())
        return digests.ValueKey(secret).shared if secret else None

    @contextmanager
    def _opened(self, folder: DataFolder, writing: bool, serving: bool = False) -> Iterator["Workspace"]:
        from spanledger.app.workspace import Workspace
        from spanledger.store.database import Database

        with ExitStack() as stack:
            stack.callback(folder.unlock)
            settings = self.settings(folder)
            if self.clickhouse:
                database = Database.at_url(self.clickhouse)
            else:
                database = Database.at_path(folder.clickhouse)
                stack.enter_context(_staging_in(folder.staging))
                # A snapshot that a crash cut short holds content, which erasure would not reach.
                shutil.rmtree(folder.clickhouse / "shadow", ignore_errors=True)
            stack.callback(database.close)
            workspace = Workspace(database, folder, settings)
            stack.callback(workspace.close)
            if writing:
                with suppress(DiskError):
                    workspace.put_settings_in_force(in_passing=bool(self.clickhouse) and not serving)
                if self.config and (serving or not self.clickhouse):
                    folder.remember_settings(settings.only_analysis())
            yield workspace


LocalTarget = Annotated[Target, Without("url")]
FolderAndSettings = Annotated[Target, Without("url", "clickhouse")]
Folder = Annotated[Target, Without("url", "clickhouse", "config")]
"""For commands that take only some of a target's options."""


def _lock_or_find_server(folder: DataFolder) -> str:
    """Empty if this process now has the folder, or else the URL of the server that does."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while not folder.try_lock():
        process, url, _ = folder.holder()
        if url:
            return url
        if time.monotonic() > deadline:
            raise SpanledgerError(
                f"{folder.path} is in use by process {process}: wait for it, or choose another --data"
            )
        time.sleep(0.1)
    return ""


@contextmanager
def _staging_in(staging: Path) -> Iterator[None]:
    """The driver passes each INSERT through a temporary file. One left by a crash must not lie about in /tmp."""
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(mode=0o700)
    before, tempfile.tempdir = tempfile.tempdir, str(staging)
    try:
        yield
    finally:
        tempfile.tempdir = before
