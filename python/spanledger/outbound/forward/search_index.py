"""Elasticsearch and OpenSearch, through the APIs that both have with no plug-in: templates, bulk and indexes."""

import re
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import Any
from urllib.parse import urlsplit

from spanledger.model.event import TOKEN_FIELDS
from spanledger.model.rows import EVENT_COLUMNS, FINDING_COLUMNS, TIMES
from spanledger.outbound.forward.documents import Answer, Document, Failure
from spanledger.outbound.http import Caller, HttpError, host_of
from spanledger.store.forwarded import Kind
from spanledger.text.jsonio import Json, as_object, dumps

_TEMPLATE_VERSION = 1
_NAMES: dict[str, str] = {Kind.EVENT: "logs", Kind.FINDING: "findings"}
_KEYWORD = {"type": "keyword", "ignore_above": 2048}
_TEXTS = ("parameters", "result", "rationale", "error_message", "metadata", "resource", "message", "reason")
_NUMBERS = ("ordinal", "schema_version", "log_index", *TOKEN_FIELDS)
_TYPES: dict[str, Json] = {
    **dict.fromkeys((*EVENT_COLUMNS, *FINDING_COLUMNS, "url"), _KEYWORD),
    **{
        name: {"type": "date_nanos"} for name in ("@timestamp", *TIMES.intersection((*EVENT_COLUMNS, *FINDING_COLUMNS)))
    },
    **{name: {"type": "text"} for name in (*_TEXTS, "withdrawn_because")},
    # As text, `read,delete` is found by a term query for either.
    **{name: {"type": "text", "fields": {"keyword": _KEYWORD}} for name in ("effect", "signals", "flags")},
    **{name: {"type": "long", "ignore_malformed": True} for name in _NUMBERS},
    **{name: {"type": "text", "index": False} for name in ("masked_values", "cut_away")},
    "duration_ms": {"type": "double", "ignore_malformed": True},
    "has_approval": {"type": "boolean"},
}
_QUOTED_VALUE = re.compile(r"Preview of field.*|For input string.*", re.DOTALL)
_EPOCH = date(1970, 1, 1)


class SearchIndex:
    """Our indexes have `spanledger` in their names, so that neither the template nor the expiry meets any other."""

    format = "elasticsearch"
    expires = True

    def __init__(self, url: str, prefix: str, headers: Mapping[str, str], caller: Caller, store: str) -> None:
        """`store` tells ours from any other, and from a copy of it."""
        parts = urlsplit(url)
        self.place, self._store = f"{prefix}-* at {host_of(parts)}{parts.path.rstrip('/')}", store
        self._url, self._headers, self._caller = url.rstrip("/"), headers, caller
        self._template = f"_index_template/{prefix}-spanledger"
        self._starts = {kind: f"{prefix}-{name}-spanledger-" for kind, name in _NAMES.items()}
        self._patterns = [f"{start}*" for start in self._starts.values()]
        self._all = ",".join(self._patterns)

    def prepare(self) -> str:
        """The template holds a random mark. A cluster that has lost it is taken to have lost the documents too."""
        try:
            there = self._ask("GET", self._template)["index_templates"][0]["index_template"]
        except HttpError as error:
            if error.status != 404:
                raise
            there = {}
        except (LookupError, TypeError):
            raise _not_a_cluster() from None
        mark, store = (there.get("_meta", {}).get(name) for name in ("spanledger_feed", "spanledger_store"))
        if mark and store != self._store:
            # An old backup would bring back what has been erased since.
            raise HttpError(
                f"{self.place} is fed by another store, or by the one that this is a copy of. Choose another prefix; "
                f"or if this store has taken that one's place, delete those indexes and {self._template}",
                409,
            )
        if not mark or there.get("version", 0) < _TEMPLATE_VERSION:
            mark = mark or secrets.token_hex(8)
            settings = {"number_of_shards": 1, "auto_expand_replicas": "0-1"}
            template = {
                "index_patterns": self._patterns,
                "priority": 731,
                "version": _TEMPLATE_VERSION,
                "_meta": {"spanledger_feed": mark, "spanledger_store": self._store},
                "template": {"settings": settings, "mappings": {"dynamic": False, "properties": _TYPES}},
            }
            self._ask("PUT", self._template, dumps(template).encode())
        return str(mark)

    def expire(self, first_day: int) -> None:
        for name in sorted(self._indexes()):
            if (index := self._kind_and_day(name)) and index[1] < first_day:
                self._ask("DELETE", f"{name}?ignore_unavailable=true")

    def counts(self) -> dict[tuple[str, int], int] | None:
        """None while a shard is away or an index closed, as its documents would seem to be lost."""
        names = self._indexes()
        if not names:
            return {}
        refreshed = self._ask("POST", f"{self._all}/_refresh")
        stats = self._ask("GET", f"{self._all}/_stats/docs?filter_path=indices.*.primaries.docs.count").get(
            "indices", {}
        )
        if refreshed.get("_shards", {}).get("failed") or names - stats.keys():
            return None
        indexes = ((self._kind_and_day(name), each["primaries"]["docs"]["count"]) for name, each in stats.items())
        return {index: count for index, count in indexes if index}

    def send(self, documents: Sequence[Document]) -> Answer:
        """With a version, a request that was given up and still arrives cannot undo a later one."""
        lines, version = [], {"version": time.time_ns() // 1000, "version_type": "external_gte"}
        for each in documents:
            place = {"_index": self._index(each.kind, each.day), "_id": each.id}
            action = {"delete" if each.fields is None else "index": place | version}
            lines += [dumps(action).encode(), *[each.text] * (each.fields is not None)]
        # What was erased must not be found by a search that comes right after.
        refresh = "&refresh=true" * any(each.is_update for each in documents)
        path = f"_bulk?filter_path=items.*.status,items.*.error.type,items.*.error.reason{refresh}"
        items = self._ask("POST", path, b"\n".join([*lines, b""]), "application/x-ndjson").get("items")
        if not isinstance(items, list) or len(items) != len(documents):
            raise _not_a_cluster()
        results = zip(documents, (result for item in items for result in item.values()), strict=True)
        return Answer(
            {
                each.id: Failure(result["status"], _reason(result))
                for each, result in results
                if result["status"] >= 300 and (result["status"], each.fields) != (404, None)
            }
        )

    def _indexes(self) -> set[str]:
        return set(self._ask("GET", f"{self._all}/_alias?expand_wildcards=open,closed"))

    def _index(self, kind: str, day: int) -> str:
        return f"{self._starts[kind]}{_EPOCH + timedelta(day):%Y.%m.%d}"

    def _kind_and_day(self, name: str) -> tuple[str, int] | None:
        for kind, start in self._starts.items():
            if re.fullmatch(rf"{re.escape(start)}\d{{4}}\.\d\d\.\d\d", name):
                with suppress(ValueError):
                    return kind, (date.fromisoformat(name[-10:].replace(".", "-")) - _EPOCH).days
        return None

    def _ask(self, method: str, path: str, body: bytes | None = None, media_type: str = "application/json") -> Json:
        try:
            answer = self._caller.ask(
                method, f"{self._url}/{path}", body, {"Content-Type": media_type, **self._headers}
            )
        except HttpError as error:
            if reason := _reason(as_object(error.body.decode(errors="replace"))):
                error.args = (f"{error}: {reason}",)
            raise
        return as_object(answer.decode(errors="replace"))


def _reason(result: Mapping[str, Any]) -> str:
    """Without the value that it may quote, which would outlive an erasure in our log."""
    error = result.get("error", "")
    text = f"{error.get('type')}: {error.get('reason')}" if isinstance(error, dict) else str(error)
    return " ".join(_QUOTED_VALUE.sub("", text).split())[:300]


def _not_a_cluster() -> HttpError:
    return HttpError("what answers at its url is neither Elasticsearch nor OpenSearch", 200)
