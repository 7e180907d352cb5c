"""Splits the tokens of SQL into statements."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from sqlglot.tokenizer_core import Token, TokenType

QUOTED = (TokenType.STRING, TokenType.IDENTIFIER, TokenType.HEREDOC_STRING, TokenType.NATIONAL_STRING)


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_START = re.compile(
    r"DELETE FROM |(?:INSERT|MERGE) INTO |UPDATE \S* (?:\S* ){0,3}SET "
    r"|(?:DROP|ALTER) (?:TABLE|DATABASE|SCHEMA|USER|ROLE) |TRUNCATE (?!\(|,|FROM |AS )|EXEC |GRANT (?!OPTION |,|FROM )"
)
_STARTING = word_set("DELETE INSERT MERGE UPDATE DROP ALTER TRUNCATE EXEC GRANT")
_ONLY_MENTIONS = word_set("GRANT REVOKE SHOW MERGE FUNCTION PROCEDURE TRIGGER RULE POLICY PRIVILEGES")
"""With one of these among its first words, the statements inside a statement do not run now."""
_FILLERS = word_set("IF NOT EXISTS ONLY FROM TABLE INTO BY LOW_PRIORITY IGNORE QUICK OR REPLACE")


class Statement(NamedTuple):
    tokens: Sequence[Token]
    words: Sequence[str]
    """Each token's first word in upper case, or nothing for one in quotes."""

    def after(self, place: int) -> "Statement":
        return Statement(self.tokens[place:], self.words[place:])

    def find(self, *wanted: str) -> int:
        """The place of the first of these that is outside any brackets, or else the end."""
        places = (place for place, depth in enumerate(depths(self.words)) if depth <= 0)
        return next((place for place in places if self.words[place] in wanted), len(self.words))

    def names(self) -> list[str]:
        """The dotted names, with commas between, that it starts with."""
        start = next((place for place, word in enumerate(self.words) if word not in _FILLERS), len(self.words))
        text, is_open = "", True
        for token in self.tokens[start : start + 200]:
            is_sign = token.token_type in (TokenType.DOT, TokenType.COMMA, TokenType.HASH, TokenType.DASH)
            if not (is_open or is_sign):
                break
            text, is_open = text + token.text, is_sign
        return text.split(",")


def statements(tokens: Sequence[Token]) -> Iterator[Statement]:
    words = ["" if token.token_type in QUOTED else token.text.upper().partition(" ")[0] for token in tokens]
    start = 0
    for end in (*(place for place, word in enumerate(words) if word == ";"), len(words)):
        if end > start:
            yield Statement(tokens[start:end], words[start:end])
        start = end + 1


def with_inner_ones(statement: Statement) -> Iterator[Statement]:
    """A change may be inside a WITH or a block, or follow another statement with no semicolon between."""
    words = statement.words
    is_a_plan = words[0] in ("EXPLAIN", "DESCRIBE") and not {"ANALYZE", "ANALYSE"} & {*words[:8]}
    starts = [0]
    for place, word in enumerate(words) if not (is_a_plan or _ONLY_MENTIONS & {*words[:4]}) else ():
        if (
            word in _STARTING
            and place
            and words[place - 1] != "."
            and _START.match(" ".join([*words[place : place + 7], ""]))
        ):
            starts.append(place)
    for start, end in pairwise([*starts, len(words)]):
        end = next((start + at for at, depth in enumerate(depths(words[start:end])) if depth < 0), end)
        yield Statement(statement.tokens[start:end], words[start:end])


def depths(words: Sequence[str]) -> Iterator[int]:
    return accumulate((word in ("(", "[")) - (word in (")", "]")) for word in words)
