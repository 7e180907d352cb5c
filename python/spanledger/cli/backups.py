"""`backup` and `rebuild`."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from spanledger.app.data_folder import DataFolder
from spanledger.cli import options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import LocalTarget, Target
from spanledger.cli.terminal import note, print_json
from spanledger.cli.verification import SEALS_ONLY, end_with
from spanledger.errors import SpanledgerError
from spanledger.model.requests import AdminRequest
from spanledger.text.terminal_text import counted, printable

app = Typer()


@app.command()
@with_option_groups
def backup(
    *,
    to: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    as_json: options.AsJson = False,
    target: LocalTarget,
) -> None:
    """Copy the embedded store with its keys and settings, while it runs, and verify the copy."""
    folder, to = target.folder, to.expanduser().resolve()
    _check_places(target, to)
    to.mkdir(mode=0o700, parents=True, exist_ok=True)
    to.chmod(0o700)
    # Within the folder, which may be a mount point. Until its files are moved up, it does not look like a store.
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=to) as draft:
        _copy(target, DataFolder(Path(draft)))
        with Target(data=Path(draft)).backend(analysed=False) as copy:
            result = copy.verify(SEALS_ONLY)
        for part in sorted(Path(draft).iterdir(), key=lambda each: each.name == folder.clickhouse.name):
            part.rename(to / part.name)
    events = sum(log["events"] for log in result["logs"])
    if as_json:
        print_json([{"folder": str(to), "ok": result["ok"], "events": events}])
    elif result["ok"]:
        print(printable(f"Copied {counted(events, 'event')} to {to}, and verified their seals."))
    end_with(result, f"The copy in {to} is kept, and does not verify. Run `spanledger verify` on the store itself.")
    note("It holds the private keys. Archives are not in it, and a later `erase` does not reach it.")


def _check_places(target: Target, to: Path) -> None:
    if target.clickhouse:
        raise SpanledgerError("`backup` is for the embedded store; for a ClickHouse server, see docs/backups.md")
    if not target.folder.clickhouse.exists():
        raise SpanledgerError(f"there is no store in {target.folder.path} to copy")
    if to.is_relative_to(target.folder.path.resolve()):
        raise SpanledgerError(f"{to} is inside the data folder: choose another place")
    if to.exists() and (not to.is_dir() or any(each.name != "lost+found" for each in to.iterdir())):
        raise SpanledgerError(f"{to} is not an empty folder, and a backup writes over nothing")


def _copy(target: Target, copy: DataFolder) -> None:
    from spanledger.custody.backups import copy_durably

    with Target(data=target.data).backend(analysed=False) as backend:
        snapshot = target.folder.snapshots / Path(backend.snapshot()["name"]).name
        try:
            if target.config:
                shutil.copy(target.config, snapshot / "spanledger.yaml")
            copy_durably(snapshot, copy.path)
        except OSError:
            if snapshot.exists():
                raise
        finally:
            was_whole = snapshot.exists()
            shutil.rmtree(snapshot, ignore_errors=True)
    if not was_whole:
        raise SpanledgerError("an erasure or a restart came while the store was being copied: run `backup` again")


@app.command()
@with_option_groups
def rebuild(*, request: AdminRequest, as_json: options.AsJson = False, target: Target) -> None:
    """Make the views and the derived tables again from the sealed events. A server goes on meanwhile."""
    with target.backend(analysed=False) as backend:
        result = backend.rebuild(options.by_this_user(request))
    if as_json:
        print_json([result])
    else:
        print(
            f"Rebuilt {counted(result['runs'], 'run')}, of which {result['mended_runs']:,} differed from their events."
        )
    if result["kept_runs"]:
        note(f"Left as they were: {counted(result['kept_runs'], 'run')} with erased or archived events.")
