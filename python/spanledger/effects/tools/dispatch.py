"""Tries each reader on a call. Gateways, HTTP clients and document stores are read here."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from spanledger.effects import network, records
from spanledger.effects.knowledge import Knowledge
from spanledger.effects.network import HTTP_METHODS
from spanledger.effects.reading import Reading
from spanledger.effects.tools import file_tools
from spanledger.effects.tools.calls import (
    UNNAMED,
    Fields,
    Name,
    attached,
    fields_of,
    first_of,
    name_of,
)
from spanledger.effects.tools.code_tools import may_hold_code, read_code
from spanledger.effects.tools.named_tools import read_name
from spanledger.model.verdict import Signal
from spanledger.text.jsonio import as_text, parsed


def read_call(reading: Reading, tool: str, arguments: Any) -> None:
    name, fields = name_of(reading.knowledge, tool), fields_of(reading.knowledge, arguments)
    if name.language and len(fields) == 1 and isinstance(model := next(iter(fields.values())), dict):
        # A tool that runs code, and whose one parameter is a model with any name.
        fields = fields | fields_of(reading.knowledge, model)
    if not fields and name.language and name.verbs == ("write",) and "runners" in name.kinds:
        # `run_shell_command` does whatever it was told to.
        reading.unknown()
        return
    for read in _readers(reading.knowledge, name, *fields) if fields else ():
        if read(reading, name, fields):
            reading.signals.add(Signal.ARGUMENTS)
            # A query that only selects does not make `delete_where` harmless.
            if read is not read_code or "destroy" not in name.verbs:
                return
    read_name(reading, name, fields)


@lru_cache(1024)
def _readers(knowledge: Knowledge, name: Name, *keys: str) -> list[Callable[[Reading, Name, Fields], bool]]:
    """Those that could find something under these keys."""

    def has(*lists: str) -> bool:
        return any(not knowledge.tools[each].isdisjoint(keys) for each in lists)

    worth_trying = {
        file_tools.read_call: has("path_keys") or (has("patch_keys") and not {"patch", "diff"}.isdisjoint(name.words)),
        _gateway: has("tool_keys") or not knowledge.tools["gateways"].isdisjoint(name.words),
        _request: has("url_keys", "method_keys") or "http" in name.kinds,
        _documents: has("table_keys"),
        read_code: may_hold_code(knowledge, name, keys),
    }
    return [read for read, is_worth_it in worth_trying.items() if is_worth_it]


def _gateway(reading: Reading, name: Name, fields: Fields) -> bool:
    """A tool that calls the tool, or the tools, named in its arguments."""
    if "destroy" in name.verbs or name.verbs == ("read",):
        return False
    is_gateway = not reading.knowledge.tools["gateways"].isdisjoint(name.words)
    if is_gateway and isinstance(calls := first_of(reading, fields, "call_list_keys"), list):
        reading.spend(20 * len(calls))
        for each in calls:
            if not _gateway(reading, name, fields_of(reading.knowledge, each)):
                reading.unknown()
        return True
    given = first_of(reading, fields, "argument_keys")
    inner = first_of(reading, fields, "tool_keys") if is_gateway or given is not None else None
    if inner is None and is_gateway and isinstance(parsed(given), dict) and not first_of(reading, fields, "shell_keys"):
        inner = first_of(reading, fields, "gateway_keys")
    if not isinstance(inner, str) or " " in inner or inner.lower() in HTTP_METHODS:
        return False
    service = as_text(first_of(reading, fields, "service_keys"))
    reading.call(f"{service}__{inner}" if service else inner, parsed(given))
    return True


def _request(reading: Reading, name: Name, fields: Fields) -> bool:
    method = as_text(first_of(reading, fields, "method_keys")).lower()
    url = first_of(reading, fields, "url_keys") or (fields.get("path") if method in HTTP_METHODS else None)
    is_client = "http" in name.kinds
    if url is None and is_client and as_text(fields.get(UNNAMED)).startswith("http"):
        url = fields[UNNAMED]
    if not isinstance(url, str) or not (is_client or method in HTTP_METHODS):
        return False
    body = as_text(first_of(reading, fields, "body_keys"))
    if not body and isinstance(fields.get("query"), str) and "{" in fields["query"]:
        body = as_text({"query": fields["query"]})
    named = next((word for word in name.words if word in HTTP_METHODS), "")
    if not (method or named or body) and name.verbs not in ((), ("read",)):
        return False
    network.request(
        reading,
        network.Request(
            method or named or ("POST" if body else "GET"), url, body + attached(reading, fields), "headers" in fields
        ),
    )
    return True


def _documents(reading: Reading, name: Name, fields: Fields) -> bool:
    """A change to whatever meets a filter."""
    table = as_text(first_of(reading, fields, "table_keys"))
    is_update = "update" in name.words
    if (
        not table
        or not ("many" in name.words or ("filter" in fields and is_update))
        or not (is_update or "delete" in name.words)
    ):
        return False
    reach = records.reach_of(parsed(fields.get("filter", fields.get("query"))))
    with reading.within(reading.stage_of([as_text(fields.get("database"))])):
        if is_update:
            values = network.options_of(parsed(fields.get("update")))
            records.update(reading, table, reach, [(key, value) for key in values for value in values[key]])
        else:
            records.delete(reading, table, reach)
    return True
