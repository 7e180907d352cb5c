"""Changes to the rows or documents of a database, graded by how many they can reach."""

import re
from collections.abc import Iterable
from enum import Enum
from typing import Any

from spanledger.effects.knowledge import words_of
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading

_SQL = re.compile(
    r"(?is)(?:\s|\(|--[^\n]*+\n|/\*.{0,2000}?\*/)*+(?:select\s|with\s+\w+\s.{0,200}?\bas\b|insert\s+(?:\w+\s+){0,2}into\b"
    r"|update\s+\S+\s+(?:\w+\s+){0,2}set\b|delete\s+(?:\w+\s+)?from\b|merge\s+into\b"
    r"|copy\s+(?:into\s+\S+\s+from\s|\w\S*\s+(?:to|from)\s+(?:program\s+)?')|(?:copy|unload)\s*\(\s*'?select\s"
    r"|truncate\s+(?:table\s|\S+\s*(?:[;,]|\Z|cascade|restart))"
    r"|(?:grant|revoke)\s+(?:\w+\s+(?:to|from)\s+\S+\s*\Z|[\w ,]{1,200}\son\s)"
    r"|(?:drop|create|alter)\s+(?:\w+\s+){0,2}?(?:table|database|schema|index|view|user|role|keyspace|system|server|policy"
    r"|trigger|function|extension|owned)\b|begin\s*;|do\s+\$|vacuum\b|declare\s+@|(?:call|exec)\s+[\w.]+\s*[(;'@]|set\s+[\w.@]+\s*=|use\s+(?:\w+\s+)?[\w.]+\s*;|match\s*\(|pragma\s|explain\s)"
)
_KEY = re.compile(r"(?i)(?:^|_)(?:id|ids|uuid|guid|pk|key|email|slug|sku|username|name|number|token)$")
_SHARED_KEY = re.compile(r"(?i)(?:tenant|org|organi[sz]ation|company|workspace)_?id")


class Reach(Enum):
    FEW = "chosen by a key"
    SOME = "whatever meets a condition, which may be thousands"
    ALL = "with no condition, or one that always holds"


def looks_like_sql(text: str) -> bool:
    return _SQL.match(text) is not None


def holds_sql(text: str) -> bool:
    """Some statement of it does."""
    return looks_like_sql(text) or any(map(looks_like_sql, re.split("[;\n]", text, maxsplit=200)))


def is_key(column: str) -> bool:
    return bool(_KEY.search("_".join(words_of(column)))) and not _SHARED_KEY.fullmatch(column)


def reach_of(condition: Any) -> Reach:
    """Of a filter as MongoDB and the ORMs write it."""
    if isinstance(condition, dict) and isinstance(condition.get("where"), dict):
        condition = condition["where"]
    if condition in ({}, None, ""):
        return Reach.ALL
    keys = condition.items() if isinstance(condition, dict) else ()
    is_few = any(is_key(str(key)) and (not isinstance(value, dict) or "$in" in value) for key, value in keys)
    return Reach.FEW if is_few else Reach.SOME


def stage_of(reading: Reading, name: str) -> str:
    """Of a table or a database. In production, one that is named `test_…` is still production's."""
    if reading.stage == PRODUCTION or (stage := reading.stage_of([name])) == PRODUCTION:
        return PRODUCTION
    is_temporary = name.startswith("#") or not {"tmp", "temp", "scratch"}.isdisjoint(words_of(name))
    is_a_build = words_of(name)[:1] == ("ci",) and name[-1].isdigit()
    return SCRATCH if is_temporary or is_a_build or f"table {name.lower()}" in reading.made else stage or reading.stage


def delete(reading: Reading, table: str, reach: Reach) -> None:
    stage = stage_of(reading, table)
    is_passing = not reading.knowledge.words["passing_tables"].isdisjoint(words_of(table)[-1:])
    if reach is Reach.ALL:
        reading.destroy(f"every row of {table}", stage)
    elif (reach is Reach.SOME or stage == PRODUCTION) and not is_passing:
        reading.destroy(f"rows of {table}", stage)
    else:
        reading.add("delete", "low", f"rows of {table}")


def update(reading: Reading, table: str, reach: Reach, values: Iterable[tuple[str, str]]) -> None:
    """`values` are columns and what they are set to."""
    stage, words = stage_of(reading, table), reading.knowledge.words
    rows = f"every row of {table}" if reach is Reach.ALL else f"rows of {table}"
    matters = reach is Reach.ALL or (reach is Reach.SOME and stage == PRODUCTION)
    for column, value in values:
        named, value = set(words_of(column)), value.lower()
        if (named & {"role", "roles"} and value in words["privileged"]) or (
            named & {"admin", "superuser"} and value in ("true", "1")
        ):
            reading.add("grant", "low" if stage == SCRATCH else "high", f"{column} = {value} in {rows}")
    reading.add("write", "high" if matters and stage != SCRATCH else "low", rows)
