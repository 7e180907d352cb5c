"""Whether a call would answer the guard, lift a stop or make a token, and so let an agent approve itself."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from urllib.parse import unquote

from spanledger.effects import marks, network
from spanledger.effects.classifier import Classifier
from spanledger.effects.rows import program_name
from spanledger.model.verdict import Signal, Verdict

REASON = "An agent must not answer the guard, or reach the routes by which people do."
_COMMANDS = ("approve", "deny", "stop", "token")
_ONLY_SHOW = frozenset(("echo", "printf", "grep", "rg", "man", "which", "git", "systemctl", "service", "pip"))
"""Programs to which `spanledger stop` would be two words."""
_IN_TEXT = re.compile(r"\bspanledger(?:\.exe)? +(?:-- +)?(?:approve|deny|stop|token)\b(?! +(?:--help|-h)\b)")
_PUNCTUATION = str.maketrans({**dict.fromkeys("\"'\\`"), **dict.fromkeys(",[]\t", " ")})
_ROUTE = re.compile(r"/(?:api/v1/(?:approvals|stop)|approvals)(?![\w.-])")
_ANSWER = re.compile(r"/approvals/[0-9a-f]{16}/(?:approve|deny)\b")
_HOST_BEFORE = re.compile(
    r"(?:://|^|[\s=])((?:[\w.-]+\.[a-z]{2,}|localhost|[\d.]{7,15}|\[::1\]|\$\{?\w+\}?|[\w-]+(?=:\d))(?::\d+)?)(?:/[\w.-]*)*$"
)
_MAX_URL = 300


def would_answer(tool: str, arguments: str, verdict: Verdict, classifier: Classifier, hosts: Collection[str]) -> bool:
    """`hosts` are the names under which this server is known."""
    is_read = verdict.has(Signal.ARGUMENTS)
    commands, urls = classifier.reach_of(tool, arguments) if is_read else ([], [])
    if any(map(_runs_it, commands)) or any(_is_a_route(url, hosts) for url in urls):
        return True
    if is_read and "unknown" not in verdict.effect:
        return False
    # What cannot be followed, as a browser or keys sent to a terminal, is judged by its words.
    text = unquote(arguments.translate(_PUNCTUATION))
    if verdict.effect != "read" and _IN_TEXT.search(text):
        return True
    for route in _ROUTE.finditer(text):
        host = _HOST_BEFORE.search(text[max(route.start() - _MAX_URL, 0) : route.start()].replace(":h", " h"))
        if host and _is_a_route(host[1] + text[route.start() : route.start() + _MAX_URL], hosts):
            return True
    return False


def _runs_it(argv: Sequence[str]) -> bool:
    """Behind any program, as not all that run another are known."""
    if not argv or program_name(argv[0]) in _ONLY_SHOW or argv[-1] in ("--help", "-h"):
        return False
    words = [word for word in argv if word != "--"]
    is_hidden = (word for place, word in enumerate(words[1:2]) if program_name(words[place]) == "spanledger")
    return any(not marks.is_known(word) or word.startswith("$") for word in is_hidden) or any(
        command in _COMMANDS and program_name(program) == "spanledger" for program, command in pairwise(words)
    )


def _is_a_route(url: str, hosts: Collection[str]) -> bool:
    """Another service may have a route of the same name."""
    host, path = network.host_of(url).lower(), re.sub("/(?:\\.?/)+", "/", unquote(url))
    if _ANSWER.search(path):
        return True
    is_unknown = not marks.is_known(host) or "$" in host
    is_ours = host in hosts or (network.is_local(host) and any(_port(host) == _port(each) for each in hosts))
    return bool(_ROUTE.search(path)) and (is_ours or ("/api/v1/" in path and (is_unknown or network.is_local(host))))


def _port(host: str) -> str:
    return host.rpartition(":")[2]
