"""The condition of `--tool-name`. It matches names as the rules do, so they are matched here and not in SQL."""

import re
from collections.abc import Sequence

from spanledger.model.tool_names import ToolSet, tool_patterns
from spanledger.store.database import Database
from spanledger.store.pieces import in_pieces
from spanledger.store.where_clause import Conditions

_STORED_NAMES = """
SELECT DISTINCT tool_name FROM events
UNION DISTINCT SELECT DISTINCT tool_name FROM amendments
UNION DISTINCT SELECT DISTINCT arrayJoin(calls.tool_name) FROM run_summaries
"""


def named(database: Database, where: Conditions, column: str, patterns: Sequence[str]) -> str:
    """A condition that `column` has one of the names. Its parameters are added to `where`."""
    if not (patterns := tool_patterns(patterns)):
        return "1"
    escaped = (re.sub(r"([\\%_])", r"\\\1", pattern).replace("*", "%") for pattern in patterns)
    as_typed = " OR ".join(f"{column} LIKE {where.parameter(each)}" for each in escaped)
    others = database.rows(
        f"SELECT tool_name AS {column} FROM ({_STORED_NAMES}) WHERE NOT ({as_typed})", where.parameters
    )
    wanted = ToolSet(patterns)
    spelt_otherwise = [name for (name,) in others if name and name in wanted]
    lists = (f"{column} IN {where.parameter(piece)}" for piece in in_pieces(spelt_otherwise, 200))
    return f"({' OR '.join((as_typed, *lists))})"


def is_stored(database: Database, name: str) -> bool:
    sql = f"SELECT 1 FROM ({_STORED_NAMES}) WHERE tool_name = {{name:String}} LIMIT 1"
    return bool(database.rows(sql, {"name": name.encode(errors="replace").decode()}))
