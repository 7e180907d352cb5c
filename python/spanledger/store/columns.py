"""How the fields of records are read from and written to columns."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

from spanledger.ledger.leaves import CONTENT, CONTENT_OF_FORMAT_1
from spanledger.model.authorisation import NOT_AS_APPROVED
from spanledger.model.rows import TIMES

_FIRST, _ADDED = ", ".join(CONTENT[:CONTENT_OF_FORMAT_1]), ", ".join(CONTENT[CONTENT_OF_FORMAT_1:])
SEALED_CONTENT = (
    f"concat(concatWithSeparator('\\0', salt, {_FIRST}), "
    f"if(schema_version = 1 AND concat({_ADDED}) = '', '', concatWithSeparator('\\0', '', {_ADDED})))"
)
"""The bytes of `leaves.content_part`."""
PASSAGES = "if(cut_away = '', '', JSONExtractRaw(cut_away, 'result', 'passages'))"
"""The text in `cut_away`, without its hashes."""
APPROVED = f"(approval = 'granted' AND authorisation NOT IN {list(map(str, NOT_AS_APPROVED))})"
"""In `agent_audit_log`: a granted approval, or a call that one covers."""


def expression(name: str) -> str:
    """The driver's own times have no nanoseconds, so times are read as numbers."""
    if name in TIMES:
        return f"toUnixTimestamp64Nano({name})"
    return f"toString({name})" if name == "audit_event_id" else name


def select_list(names: Iterable[str]) -> str:
    return ", ".join(map(expression, names))


def time_parameter(name: str) -> str:
    return f"fromUnixTimestamp64Nano({{{name}:Int64}}, 'UTC')"


def as_columns(records: Sequence[object], names: Sequence[str]) -> dict[str, Sequence[Any]]:
    return {name: list(map(attrgetter(name), records)) for name in names}
