"""What a bundle of format 2 says of itself. Its maker signs all of this."""

import base64
from collections.abc import Iterable
from hashlib import sha256
from typing import NotRequired, TypedDict

from spanledger.model.rows import FindingRow

FORMAT = "spanledger-evidence/2"
MANIFEST, SIGNATURE = "bundle.json", "bundle.sig"
RUNS, EVENTS, PERIOD = "runs.jsonl", "events.jsonl", "period.jsonl"
REPORT, CALLS, OTHERS = "report.html", "calls.csv", "others.csv"


class Asked(TypedDict):
    """The filter. Times are nanoseconds, and 0 is no limit. `others` are those that only the store can apply."""

    since: int
    until: int
    risk: list[str]
    effect: list[str]
    tool_name: list[str]
    others: dict[str, str]


class LogRange(TypedDict):
    """The rows of one log that are in `period.jsonl`, with the inclusion paths of the first and the last."""

    log_id: str
    first: int
    last: int
    first_proof: list[str]
    last_proof: list[str]


class FileSum(TypedDict):
    size: int
    sha256: str


class Manifest(TypedDict):
    """`bundle.json`. Only a complete bundle has `ranges`."""

    format: str
    made_by: str
    made_at: int
    asked: Asked
    checkpoints: list[str]
    ranges: NotRequired[list[LogRange]]
    late_after: int
    notes: list[str]
    files: dict[str, FileSum]


class Group(TypedDict):
    """A line of `runs.jsonl`: some runs, which are read together from the next `events` lines of `events.jsonl`."""

    events: int
    traces: list[str]
    """Those that were asked for. The others bear on them."""
    verdicts: dict[str, list[str]]
    """By call, where its verdict is not the sealed one. With these, a verifier needs no classifier."""
    findings: list[FindingRow]


def signed_text(manifest: bytes) -> str:
    """It has a line fewer than a checkpoint, so neither can stand for the other."""
    return f"{FORMAT}\n{base64.b64encode(sha256(manifest).digest()).decode()}\n"


def encoded_path(path: Iterable[bytes]) -> list[str]:
    return [base64.b64encode(each).decode() for each in path]


def decoded_path(path: Iterable[str]) -> list[bytes]:
    return [base64.b64decode(each, validate=True) for each in path]
