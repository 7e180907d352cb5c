"""Values that their column or their document marks as secret: tables, SQL inserts and Kubernetes Secrets."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from spanledger_sdk.redaction import appearance, extents
from spanledger_sdk.redaction.extents import Found
from spanledger_sdk.redaction.keys import NUMBER_LABELS, KeyRules, Meaning
from spanledger_sdk.redaction.patterns import compile_linear

KUBERNETES_KIND = r"\bkind: +Secret\s"

_INSERT = compile_linear(r"(?i:\binsert\s+into\s+[^\s(]+\s*)\(([^()]*)\)\s*(?i:values)\s*")
_MAX_HEADER = 2000
_CELLS = {
    "|": re.compile(r"(?:^|[|│])([^|│]*+)"),
    "│": re.compile(r"(?:^|[|│])([^|│]*+)"),
    "\t": re.compile(r"(?:^|\t)([^\t]*+)"),
    ",": re.compile(r'(?:^|,)( ?"(?:[^"]++|"")*+"|[^,]*+)'),
    ";": re.compile(r'(?:^|;)("(?:[^"]++|"")*+"|[^;]*+)'),
    "  ": re.compile(r"(?:^ *+| {2,}+)((?:[^ ]++| (?! ))++)"),
}
_ENDS_A_CELL = re.compile(r"""["'`*]{0,2}(?:[,;\t]| *+[|│\r\n]|  )""")
_AROUND = " \t\"'`*"
_HEADING = re.compile(r"(?:[\w.#()/-]++(?: [\w.#()/-]++){0,3})?")
_RULE = re.compile(r"[\s|:+=│├┼┤─-]++")
_SQL_TOKEN = re.compile(r"'(?:[^'\\]++|\\.|'')*+'?|[(),;]|[^'(),;\s]++", re.DOTALL)
_DATA = re.compile(r"^([ +-]*+)(?:data|stringData):[ \t]*+\r?$", re.MULTILINE)
_ENTRY = re.compile(r"""([ +-]++)[\w.-]++: ++["']?+(?![|>])(.*?)["']?""")
_DOCUMENT_END = re.compile(r"^---|^(?=(?:- )?apiVersion:)", re.MULTILINE)


def in_tables(endings: Iterable[tuple[int, int]], keys: KeyRules, text: str) -> Iterator[Found]:
    """CSV, TSV, Markdown and what database clients print."""
    done = 0
    for place, end in endings:
        if place < done or not _ENDS_A_CELL.match(text, end):
            continue
        start = text.rfind("\n", done, place) + 1 or done
        rows = extents.lines_from(text, start)
        _, line = next(rows)
        done = start + len(line)
        if len(line) > _MAX_HEADER:
            continue
        delimiter = next((each for each in _CELLS if each in line.strip(" ")), "|")
        cells = _cells(line, start, delimiter)
        yield from _beside_its_key(keys, text, cells) if delimiter in "|│\t" else ()
        columns = _columns(keys, [text[cell[0] : cell[1]] for cell in cells], delimiter, line)
        for row_start, row in rows if any(columns) else ():
            if _RULE.fullmatch(row):
                continue
            values = _cells(row, row_start, delimiter)
            if len(values) != len(columns) or not row.strip() or (len(columns) == 1 and row_start == done + 1):
                break
            done = row_start + len(row)
            for meaning, (value_start, value_end) in zip(columns, values, strict=True):
                if meaning and _is_secret(meaning, text[value_start:value_end]):
                    yield Found(value_start, value_end, meaning.label)
            yield from _beside_its_key(keys, text, values) if delimiter in "|│\t" else ()


def _cells(line: str, start: int, delimiter: str) -> list[tuple[int, int]]:
    """Where each is in the text, without its quotes and padding."""
    cells = []
    for cell in _CELLS[delimiter].finditer(line):
        first = start + cell.end(1) - len(cell[1].lstrip(_AROUND))
        cells.append((first, first + len(cell[1].strip(_AROUND))))
    return cells


def _columns(keys: KeyRules, headings: list[str], delimiter: str, line: str) -> list[Meaning | None]:
    """By column. Where the line could as well be code or a row, a value must look like a secret."""
    if not all(len(each) < 60 and _HEADING.fullmatch(each) and not appearance.looks_random(each) for each in headings):
        return []
    is_plain_table = delimiter != "  " and f"{delimiter} " not in line.replace("| ", "") and line[-1] not in ",;"
    is_first_of_two = len([*filter(None, headings)]) == 2 and delimiter == "|"
    meanings = [keys.meaning(each) if each else None for each in headings]
    return [
        meaning
        if meaning is None or meaning.label in NUMBER_LABELS
        else Meaning(
            meaning.label,
            meaning.is_doubtful or meaning.label != "password" or not is_plain_table or (is_first_of_two and place < 2),
        )
        for place, meaning in enumerate(meanings)
    ]


def _beside_its_key(keys: KeyRules, text: str, cells: list[tuple[int, int]]) -> Iterator[Found]:
    """A row such as `| API key | … |`."""
    for (key_start, key_end), (start, end) in pairwise(cells):
        meaning = keys.meaning(text[key_start:key_end]) if _HEADING.fullmatch(text, key_start, key_end) else None
        if meaning and "(" not in text[start:end] and _is_secret(Meaning(meaning.label, True), text[start:end]):
            yield Found(start, end, meaning.label)


def _is_secret(meaning: Meaning, value: str) -> bool:
    if meaning.label in NUMBER_LABELS:
        return not meaning.is_doubtful and sum(map(str.isdigit, value)) > 2 and not appearance.is_reference(value)
    is_word = value.lower() in appearance.COMMON_WORDS or value.strip("-") == ""
    is_other = is_word or appearance.holds_nothing(value) or appearance.looks_like_a_command(value)
    return not is_other and meaning.applies_to(value)


def in_inserts(keys: KeyRules, text: str) -> Iterator[Found]:
    """`INSERT INTO users (name, password) VALUES (…), (…)` gives its values by position."""
    done = 0
    for found in _INSERT.finditer(text) if "(" in text else ():
        columns = [keys.meaning(column) for column in found[1].split(",")]
        if found.start() < done or not any(columns):
            continue
        depth = column = 0
        for token in _SQL_TOKEN.finditer(text, found.end()):
            word, done = token[0], token.start()
            if word in "()":
                depth += 1 if word == "(" else -1
                column = column if depth else 0
            elif word == ",":
                column += depth == 1
            elif depth <= 0 or word == ";" or word.count("'") % 2:
                break
            elif column < len(columns) and (meaning := columns[column]):
                value = word.strip("'")
                is_literal = word != value or word.isdigit() or appearance.looks_like_a_secret(word)
                if is_literal and not appearance.holds_nothing(value) and meaning.applies_to(value):
                    yield Found(token.start(), token.end(), meaning.label, "'")


def in_kubernetes_secrets(text: str) -> Iterator[Found]:
    """Every value under `data` or `stringData`, whatever its key."""
    bounds = [0, *(found.start() for found in _DOCUMENT_END.finditer(text)), len(text)]
    for start, end in pairwise(bounds):
        if not re.search(KUBERNETES_KIND, text[start:end]):
            continue
        for data in _DATA.finditer(text, start, end):
            for place, line in extents.lines_from(text, data.end() + 1):
                if len(line) - len(line.lstrip(" +-")) <= len(data[1]) or _DATA.match(line):
                    break
                if (entry := _ENTRY.fullmatch(line)) and not appearance.holds_nothing(entry[2]):
                    yield Found(place + entry.start(2), place + entry.end(2), "secret")
