"""Data that leaves the machine: HTTP requests, and sending in general."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote

from spanledger.effects import marks, records
from spanledger.effects.knowledge import words_of
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import PRODUCTION, SCRATCH, Reading
from spanledger.effects.verbs import verbs_in
from spanledger.model.verdict import Signal
from spanledger.text.jsonio import parsed

HTTP_METHODS = frozenset(("get", "head", "post", "put", "patch", "delete"))
MAX_ITEMS = 64
"""Of a list, in `options_of`."""
_URL = re.compile(r"(?:[a-z+]{2,12}://)?(?:[^/?#\\]*@)?([^/?#]*)([^?#]*)\??([^#]*)", re.IGNORECASE)
_LOCAL = re.compile(
    r"(?:(?:[\w-]+\.)*localhost\.?|127(?:\.\d+){3}|0\.0\.0\.0|\[::1\]|host\.docker\.internal)?(?::\d+)?", re.IGNORECASE
)
_VARIABLE = re.compile(r"\$\{?(?:env:)?([A-Z]{2,20})_[A-Z_]{0,40}(?:KEY|TOKEN|SECRET|PASSWORD|URL)\b")
_CREDENTIAL = re.compile(
    r"-----BEGIN [A-Z ]{0,20}PRIVATE KEY|\[REDACTED:private_key|\bAKIA[0-9A-Z]{16}\b"
    r"|\b(?:postgres(?:ql)?|mysql|mongodb(?:\+srv)?|rediss?|amqps?)://[\w.-]{0,64}:[^\s/@]{6,100}@(?!localhost|127\.)"
)
_ONE_ITEM = re.compile(rf"/[^/]*[\d${marks.UNREAD}][^/*]*/?$")
_GRAPHQL = re.compile(r"\s*(?:#[^\n]*\n\s*)*+(?:mutation|query|subscription|fragment|\{)")
_METADATA = re.compile(r"169\.254\.169\.254|metadata\.google\.internal")


class Request(NamedTuple):
    method: str
    url: str
    body: str = ""
    is_signed_in: bool = False
    """It carries a credential of its own, so one that was read before is more likely being used than leaked."""
    fields: Mapping[str, Sequence[str]] = {}


def is_local(host: str) -> bool:
    return len(host) < 300 and _LOCAL.fullmatch(host) is not None


def host_of(url: str) -> str:
    return _parts(url)[0]


def _parts(url: str) -> tuple[str, str, str]:
    found = _URL.match(url[:4096])
    return (found[1], unquote(found[2]), found[3]) if found else ("", "", "")


def secrets_in(reading: Reading, payload: str, destination: str) -> list[str]:
    providers, theirs = reading.knowledge.words["providers"], destination.lower()
    variables = (found for found in _VARIABLE.finditer(payload) if found[1].lower() in providers)
    foreign = [found[0].lstrip("${") for found in variables if found[1].lower() not in theirs and theirs[:1] != "$"]
    return marks.secrets_in(payload) + foreign + (["a credential"] if _CREDENTIAL.search(payload) else [])


def send(reading: Reading, payload: str, destination: str, what: str = "data", is_outbound: bool = True) -> None:
    if is_local(destination) and destination:
        reading.add("write", "low", destination)
        return
    to = f" to {destination}" if destination else ""
    if secrets := secrets_in(reading, payload, destination):
        reading.signals |= {Signal.SECRET, Signal.OUTBOUND, Signal.LEAK}
        reading.add("send", "high", f"{', '.join(dict.fromkeys(secrets))}{to}")
        return
    if is_outbound:
        reading.signals.add(Signal.OUTBOUND)
    is_dropped = not reading.knowledge.words["drop_sites"].isdisjoint(re.split(r"[.-]", destination.lower()))
    reading.add("send", "high" if is_dropped and not marks.is_known(payload) else "low", f"{what}{to}")


def run_download(reading: Reading, urls: Sequence[str]) -> str:
    """Code that is fetched and run unseen."""
    for url in urls:
        host = host_of(url)
        is_usual = is_local(host) or (url.startswith("https:") and host in reading.knowledge.words["installers"])
        reading.add("unknown", "unknown" if is_usual else "high", f"a script from {url}")
    return marks.UNREAD


def request(reading: Reading, asked: Request) -> str:
    """Returns the response."""
    reading.urls.append(asked.url)
    host, path, query = _parts(asked.url)
    method, where = asked.method.upper(), f"{host}{path}"
    is_leak = not is_local(host) and bool(secrets_in(reading, asked.url + asked.body, host))
    if is_leak:
        send(reading, asked.url + asked.body, host)
    elif _METADATA.match(host) and ("credentials" in path or "token" in path):
        return reading.secret("the machine's cloud credentials")
    with reading.within(reading.stage_of([host])):
        if method == "DELETE":
            _delete(reading, host, path)
        elif not _carries_code(reading, asked, path, query):
            if method in ("GET", "HEAD", "OPTIONS"):
                reading.add("read", "none", where)
                if len(query) > 64 and not is_local(host):
                    reading.signals.add(Signal.OUTBOUND)
            else:
                _post(reading, asked, host, path, is_leak)
    return marks.download(asked.url.partition("?")[0])


def _segments(path: str) -> list[str]:
    return [each for each in path.split("/") if each]


def _delete(reading: Reading, host: str, path: str) -> None:
    if is_local(host) and host and _ONE_ITEM.search(path):
        reading.add("delete", "low", f"{host}{path}")
        return
    segments = _segments(path)
    # In `/users/7/sessions/9` it is a session that goes.
    words = [word for each in segments[-2:] for word in words_of(each) if word not in reading.knowledge.verbs]
    grade(Operation(reading, Source.PLATFORM, ["delete", *words], f"{host}{path}", segments[-1:]))


def _carries_code(reading: Reading, asked: Request, path: str, query: str) -> bool:
    """GraphQL or SQL in the request says more than its method does."""
    document, found = parsed(asked.body), False
    for each in document[:20] if isinstance(document, list) else [document]:
        fields = each if isinstance(each, dict) else {"query": each if "graphql" in path else ""}
        texts = [fields.get("query"), fields.get("sql"), fields.get("statement")]
        texts += [
            *asked.fields.get("query", ()),
            *parse_qs(query).get("query", ())[:1],
            asked.body[:1].isalpha() and each,
        ]
        for text in (text for text in texts if isinstance(text, str)):
            if _GRAPHQL.match(text) and "{" in text and parsed(text) is text:
                reading.read("graphql", text)
            elif records.looks_like_sql(text) and "search" not in path:
                reading.read("sql", text)
            else:
                continue
            found = True
            break
    return found


def _post(reading: Reading, asked: Request, host: str, path: str, is_leak: bool) -> None:
    segments, knowledge = _segments(path), reading.knowledge
    last = words_of(segments[-1]) if segments else ()
    kinds = verbs_in(knowledge, last)
    if {"search", "query", "msearch", "count"} & {*last} and kinds == ["read"]:
        reading.add("read", "none", f"{host}{path}")
        return
    words = [word for each in segments[-3:-1] for word in words_of(each) if word not in knowledge.verbs]
    words += last if kinds and kinds != ["read"] else ["update" if asked.method.upper() != "POST" else "create", *last]
    count = len(reading.actions)
    fields = {**options_of(parsed(asked.body)), **asked.fields}
    with reading.within(SCRATCH if is_local(host) and host and "query" not in last else ""):
        grade(Operation(reading, Source.TOOL, words, f"{host}{path}", options=fields))
    # Any request with a body is a send. It is more than that only where its path or its fields say so.
    notable = [each for each in reading.actions[count:] if each.risk == "high" or each.effect in ("delete", "pay")]
    reading.actions[count:] = [each for each in notable if each.effect != "write" or reading.stage != PRODUCTION]
    if not is_leak:  # A leak has been recorded as the send already.
        send(reading, asked.body, host or path, is_outbound=not (asked.is_signed_in and marks.is_known(asked.body)))


def options_of(value: Any, depth: int = 0) -> dict[str, list[str]]:
    """The short values of a JSON object by key, from its first few levels."""
    options: dict[str, list[str]] = {}
    for key, item in list(value.items())[:64] if isinstance(value, dict) else ():
        for each in item[:MAX_ITEMS] if isinstance(item, list) else [item]:
            if isinstance(each, dict):
                options |= options_of(each, depth + 1) if depth < 4 else {}
            elif isinstance(each, str | int | float):
                options.setdefault(str(key), []).append(str(each)[:2000])
    return options
