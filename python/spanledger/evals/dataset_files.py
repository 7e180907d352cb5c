"""Reads and writes datasets and the results of replays: JSONL, a case a line."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from spanledger.errors import SpanledgerError
from spanledger.importers.json_splitter import documents
from spanledger.model.datasets import VERSION, Heading
from spanledger.text.encodings import read_text
from spanledger.text.validation import first_mistake

_Line = TypeVar("_Line", bound=Heading)


def write_lines(file: Path, items: Iterable[Mapping[str, object]]) -> None:
    """Whole or not at all, so that a failure leaves the earlier file."""
    lines = [json.dumps(item, ensure_ascii=False) + "\n" for item in items]
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file if file.exists() and not file.is_file() else file.with_name(f".{file.name}.new")
    draft.write_bytes("".join(lines).encode(errors="replace"))
    if draft != file:
        draft.replace(file)


def read_lines(file: Path, kind: type[_Line]) -> list[_Line]:
    found: dict[str, _Line] = {}
    for line, item in _items(file, kind):
        if found.setdefault(item.id, item) is not item:
            raise SpanledgerError(f"{file}, line {line}: an earlier case has the id {item.id} too")
    return list(found.values())


def _items(file: Path, kind: type[_Line]) -> Iterator[tuple[int, _Line]]:
    for document in documents(io.StringIO(read_text(file), newline=None)):
        where, value = f"{file}, line {document.line}", document.value
        if document.error or not isinstance(value, dict) or not isinstance(value.get("version"), int):
            raise SpanledgerError(f"{where}: {document.error or 'this is not a case: it has no version'}")
        if not 1 <= value["version"] <= VERSION:
            raise SpanledgerError(
                f"{where}: version {value['version']} is not one that this spanledger reads: upgrade it"
            )
        try:
            yield document.line, kind.model_validate(value)
        except ValidationError as error:
            raise SpanledgerError(f"{where}: {first_mistake(error.errors())}") from None
