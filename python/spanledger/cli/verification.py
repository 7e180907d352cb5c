"""`verify`, and the check with which a command that copies a store ends."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from spanledger.cli import options
from spanledger.cli.option_groups import with_option_groups
from spanledger.cli.target import Target
from spanledger.cli.terminal import note, print_json
from spanledger.errors import SpanledgerError
from spanledger.model.requests import VerifyRequest
from spanledger.model.results import BundleVerifyResult, LogProblem, VerifyResult
from spanledger.text.encodings import read_text
from spanledger.text.terminal_text import counted, printable

if TYPE_CHECKING:
    from spanledger.ledger.checkpoints import VerifierKey

app = Typer()
_OTHER_KEY = (
    "it is signed with a key that was not given. Ask the operator for the output of `spanledger key show`, and name "
    "it with --key. If the key is not among those, this is a forgery."
)


@app.command()
@with_option_groups
def verify(
    *,
    bundle: Annotated[
        Path | None, Argument(metavar="[BUNDLE]", help="An evidence bundle, to check with no store.")
    ] = None,
    checkpoint: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Earlier checkpoints, or a folder of them, that the logs must extend."),
    ] = None,
    key: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Public keys to trust. [default: the data folder's]")
    ] = None,
    skip_archives: Annotated[
        bool, Option("--skip-archives", help="Check only the sealed record of each archive.")
    ] = False,
    skip_derived: Annotated[
        bool, Option("--skip-derived", help="Check only the sealed events, and not the views on them. It is quicker.")
    ] = False,
    as_json: options.AsJson = False,
    target: Target,
) -> None:
    """Check every stored event against its seal, and the views against the events. Name what does not fit."""
    if bundle:
        report = _verify_bundle(bundle, _trusted_keys(key, target), _notes(checkpoint or []))
        ok, notes = report["ok"], report["notes"]
        _print_verdict(ok, [report], report["problems"], report["events"], as_json)
    else:
        keys = list(map(str, _trusted_keys(key, target))) if key else []
        if not (target.url or target.clickhouse or target.folder.clickhouse.exists()):
            raise SpanledgerError(f"there is no store in {target.folder.path} to verify")
        request = VerifyRequest(
            keys=keys, checkpoints=_notes(checkpoint or []), skip_archives=skip_archives, skip_derived=skip_derived
        )
        with target.backend(analysed=False) as backend:
            result = backend.verify(request)
        logs, ok, notes = result["logs"], result["ok"], result["notes"]
        wrong = [{"log_id": "", "events": 0, **result["derived"]}] if "derived" in result and not ok else []
        _print_verdict(ok, [*logs, *wrong], problems_of(result), sum(log["events"] for log in logs), as_json)
        if wrong:
            note("The sealed events are intact, but what is shown of them is not. `spanledger rebuild` mends that.")
    if checkpoint and ok:
        note("The bundle agrees with the given checkpoints." if bundle else "The logs extend the given checkpoints.")
    for line in notes:
        note(printable(line))
    if not ok:
        raise Exit(1)


def _trusted_keys(files: list[Path] | None, target: Target) -> list["VerifierKey"]:
    from spanledger.ledger.keys import KeyFolder, read_public_keys

    if files:
        keys = [each for file in files for each in read_public_keys(file)]
    else:
        keys = KeyFolder(target.folder.keys).public_keys()
    if not keys:
        raise SpanledgerError("there is no public key to verify with: name the receiver's with --key")
    return keys


def _verify_bundle(bundle: Path, keys: list["VerifierKey"], checkpoints: str) -> BundleVerifyResult:
    from spanledger.custody.bundles import verify_bundle
    from spanledger.ledger.checkpoints import BadCheckpointError, TrustedKeys, split_notes

    try:
        earlier = list(map(TrustedKeys(keys).open, split_notes(checkpoints)))
    except BadCheckpointError as error:
        raise SpanledgerError(f"a checkpoint that was given cannot be trusted: {error}") from None
    return verify_bundle(bundle, TrustedKeys(keys), earlier)


def _print_verdict(
    ok: bool, rows: Iterable[Mapping[str, object]], problems: list[str], events: int, as_json: bool
) -> None:
    from spanledger.ledger.checkpoints import UNTRUSTED

    if as_json:
        print_json(rows)
    else:
        why = _OTHER_KEY if all(each.endswith(UNTRUSTED) for each in problems) else "this is not what was sealed."
        failed = f"FAILED: {why}" + (" Checked {}." if events else "")
        verdict = "OK: {}, all as they were sealed." if ok else failed
        print(*map(printable, problems), verdict.format(counted(events, "event")), sep="\n")


def _notes(paths: list[Path]) -> str:
    files = [file for path in paths for file in (sorted(path.glob("*.checkpoint")) if path.is_dir() else [path])]
    text = "\n".join(map(read_text, files))
    if paths and not text.strip():
        raise SpanledgerError(f"there is no checkpoint in {paths[0]}")
    return text


def problems_of(result: VerifyResult) -> list[str]:
    found = [_problem(log["log_id"], problem) for log in result["logs"] for problem in log["problems"]]
    for each in result["derived"]["problems"] if "derived" in result else ():
        ids = [f"{name} {its}" for name, its in (("event", each["audit_event_id"]), ("trace", each["trace_id"])) if its]
        where = f" ({', '.join(ids)})" if ids else ""
        found.append(f"derived: {each['table']}{where}: {each['message']}")
    return found


def _problem(log_id: str, problem: LogProblem) -> str:
    first, last = problem["first_index"], problem["last_index"]
    rows = f"row {first}" if first == last else f"rows {first} to {last}"
    event = f" (event {problem['audit_event_id']}, trace {problem['trace_id']})" if problem["audit_event_id"] else ""
    return f"{problem['kind']}: log {log_id}, {rows}{event}: {problem['message']}"


SEALS_ONLY = VerifyRequest(skip_archives=True, skip_derived=True)


def end_with(result: VerifyResult, if_wrong: str) -> None:
    if not result["ok"]:
        for line in (*problems_of(result), if_wrong):
            note(printable(line))
        raise Exit(1)
