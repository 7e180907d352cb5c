"""How many rows a WHERE clause can reach."""

from sqlglot import Dialect, exp
from sqlglot.errors import SqlglotError

from spanledger.effects import records
from spanledger.effects.languages.sql_statements import Statement, depths, word_set
from spanledger.effects.reading import Reading
from spanledger.effects.records import Reach

_MAX_NESTING, _MAX_CONDITION = 4, 400
"""The parser's time doubles with each level of some brackets."""
_AFTER_CONDITION = word_set("RETURNING LIMIT ORDER OPTION SETTINGS")


def reach_of(reading: Reading, rest: Statement) -> Reach:
    condition = rest.after(rest.find("WHERE") + 1)
    tokens = condition.tokens[: condition.find(*_AFTER_CONDITION)]
    if not tokens:
        return Reach.SOME if rest.find("JOIN", "LIMIT", "TOP") < len(rest.words) else Reach.ALL
    if len(tokens) > _MAX_CONDITION or max(depths(condition.words)) > _MAX_NESTING:
        return Reach.SOME
    reading.spend(len(tokens) * 2 ** max(*depths(condition.words), 0))
    try:
        [parsed] = Dialect.get_or_raise("postgres").parser().parse_into(exp.Condition, list(tokens), " ")
    except (SqlglotError, ValueError):
        return Reach.SOME
    return _of_condition(parsed)


def _of_condition(condition: object) -> Reach:
    order = list(Reach)
    if isinstance(condition, exp.Paren):
        return _of_condition(condition.this)
    if isinstance(condition, exp.And | exp.Or):
        return (min if isinstance(condition, exp.And) else max)(
            map(_of_condition, condition.flatten()), key=order.index
        )
    if not isinstance(condition, exp.Expression):
        return Reach.SOME
    columns = [column.name for column in condition.find_all(exp.Column)]
    if not columns or _always_holds(condition, columns[0]):
        return Reach.FEW if condition.sql().upper() in ("FALSE", "0", "1 = 0", "0 = 1", "1 = 2") else Reach.ALL
    is_choice = isinstance(condition, exp.EQ | exp.In) and not condition.find(exp.Select)
    return Reach.FEW if is_choice and len(columns) == 1 and records.is_key(columns[0]) else Reach.SOME


def _always_holds(condition: exp.Expression, column: str) -> bool:
    text = condition.sql().upper().replace(column.upper(), "X")
    on_a_key = records.is_key(column) and text in (
        "X > 0",
        "X >= 0",
        "X >= 1",
        "X <> 0",
        "X <> -1",
        "X > -1",
        "NOT X IS NULL",
        "X IS NOT NULL",
    )
    return on_a_key or text in ("X = X", "X LIKE '%'")
