"""Whether a call would answer the guard, lift a stop or make a token, and so let an agent approve itself."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from urllib.parse import unquote

from spanledger.effects import marks, network
from spanledger.effects.classifier import Classifier
from spanledger.effects.rows import program_name
from spanledger.model.verdict import Signal, Verdict
from spanledger.provenance.arguments import leaves_in

REASON = "An agent must not answer the guard, or reach the routes by which people do."
_COMMANDS = ("approve", "deny", "stop", "token")
_ONLY_SHOW = frozenset(("echo", "printf", "grep", "rg", "man", "which", "git", "systemctl", "service", "pip"))
"""Programs to which `spanledger stop` would be two words."""
_IN_TEXT = re.compile(r"\bspanledger(?:\.exe)? +(?:-- +)?(?:approve|deny|stop|token)\b(?! +(?:--help|-h)\b)")
_PUNCTUATION = str.maketrans({**dict.fromkeys("\"'\\`"), **dict.fromkeys(",()[]\t", " ")})
_ROUTE = re.compile(r"/(?:api/v1/(?:approvals|stop)|approvals)(?![\w.-])")
_ANSWER = re.compile(r"/approvals/[0-9a-f]{16}/(?:approve|deny)\b")
_URL = re.compile(r"https?://\S+|(?:localhost|[\w-]+(?:\.[\w-]+){1,8}|\$\{?\w+\}?)(?::\d+)?/\S+")
_MAX_WORD = 2000


def would_answer(tool: str, arguments: str, verdict: Verdict, classifier: Classifier, hosts: Collection[str]) -> bool:
    """`hosts` are the names under which this server is known."""
    is_read, is_known = verdict.has(Signal.ARGUMENTS), "unknown" not in verdict.effect
    commands, urls = classifier.reach_of(tool, arguments) if is_read else ([], [])
    if any(map(_runs_it, commands)) or any(_is_a_route(url, hosts) for url in urls):
        return True
    if (is_read and is_known) or not _may_name_it(arguments):
        return False
    # What cannot be followed, as a browser or keys sent to a terminal, is judged by its words. A tool of a known kind
    # may carry a message that asks a person to answer, so there only how a value starts counts.
    for _, value in leaves_in(arguments):
        words = unquote(value.translate(_PUNCTUATION)).split()
        words = words[:3] if is_known else words
        found = _IN_TEXT.search(" ".join(words)) if verdict.effect != "read" else None
        if found and not (is_known and found.start() > len(words[0])):
            return True
        urls = [url[0] for word in words[: 1 if is_known else None] if (url := _URL.search(word[:_MAX_WORD]))]
        if any(_is_a_route(url, hosts) for url in urls):
            return True
    return False


def _may_name_it(arguments: str) -> bool:
    text = unquote(arguments.translate(_PUNCTUATION))
    return "spanledger" in text or _ROUTE.search(text) is not None


def _runs_it(argv: Sequence[str]) -> bool:
    """Behind any program, as not all that run another are known."""
    words = [word for word in argv if word != "--"]
    if not words[1:] or (program := program_name(words[0])) in _ONLY_SHOW:
        return False
    if program == "spanledger" and words[2:] in (["--help"], ["-h"]):
        return False
    is_hidden = program == "spanledger" and (not marks.is_known(words[1]) or words[1].startswith("$"))
    return is_hidden or any(verb in _COMMANDS and program_name(name) == "spanledger" for name, verb in pairwise(words))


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
