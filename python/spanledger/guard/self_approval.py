"""Whether a call would let an agent approve itself: by an answer, a lifted stop, a token, or what quiets a finding."""

import re
from collections.abc import Collection, Sequence
from urllib.parse import unquote

from spanledger.effects import marks, network
from spanledger.effects.classifier import Classifier
from spanledger.effects.rows import program_name
from spanledger.model.verdict import Signal, Verdict
from spanledger.provenance.arguments import leaves_in
from spanledger_sdk.redaction.patterns import compile_linear

REASON = "An agent must not answer the guard, or reach the routes by which people do."
_COMMANDS = ("approve", "deny", "stop", "token", "mark", "resolve", "mute", "set-risk")
_ONLY_SHOW = frozenset("echo printf grep rg man which git systemctl service pip ls cat find".split())  # noqa: SIM905
"""Programs to which `spanledger stop` would be two words."""
_NAMING_A_PROJECT = ("-p", "--project-name")
_COMMAND = rf"spanledger(?:\.exe)? +(?:-- +)?(?:{'|'.join(_COMMANDS)})\b(?! +(?:--help|-h)\b)"
_ANYWHERE, _AS_A_COMMAND = (
    re.compile(rf"\b{_COMMAND}"),
    re.compile(rf"(?:^|[;&|\n]) {{0,8}}[\w./~-]{{0,200}}?{_COMMAND}"),
)
_PUNCTUATION = str.maketrans({**dict.fromkeys("\"'\\`"), **dict.fromkeys(",()[]\t", " ")})
_ROUTE = re.compile(r"/(?:api/v1/)?(?:approvals|stop|mutes|tools/risk|(?:findings|groups)/[^/]{1,80}/mark)(?![\w.-])")
_ANSWER = re.compile(r"/approvals/[0-9a-f]{16}/(?:approve|deny)\b")
_URL = compile_linear(r"https?://\S+|(?:localhost|[\w-]+(?:\.[\w-]+)+|\$\{?\w+\}?)(?::\d+)?/\S+")


def would_answer(tool: str, arguments: str, verdict: Verdict, classifier: Classifier, hosts: Collection[str]) -> bool:
    """`hosts` are the names under which this server is known."""
    is_read, is_known = verdict.has(Signal.ARGUMENTS), "unknown" not in verdict.effect
    commands, urls = classifier.reach_of(tool, arguments) if is_read else ([], [])
    if any(map(_runs_it, commands)) or any(_is_a_route(url, hosts) for url in urls):
        return True
    if (is_read and is_known) or not _may_name_it(arguments):
        return False
    # What cannot be followed, as a script, a browser or keys sent to a terminal, is judged by its words. Outside code
    # they may be a message that asks a person to answer, so there only how a value or a line starts counts.
    for _, value in leaves_in(arguments):
        text = unquote(value.translate(_PUNCTUATION))
        if verdict.effect != "read" and (_ANYWHERE if is_read else _AS_A_COMMAND).search(text):
            return True
        words = text.split() if is_read else text.split(maxsplit=1)[:1]
        found = (_URL.search(word.encode(errors="replace").decode()) for word in words if _ROUTE.search(word))
        if any(url and _is_a_route(url[0], hosts) for url in found):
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
    named = zip(["", *words], words, words[1:], strict=False)
    return is_hidden or any(
        verb in _COMMANDS and program_name(name) == "spanledger" and before not in _NAMING_A_PROJECT
        for before, name, verb in named
    )


def _is_a_route(url: str, hosts: Collection[str]) -> bool:
    """Another service may have a route of the same name."""
    host, path = network.host_of(url).lower(), re.sub("/(?:\\.?/)+", "/", unquote(url))
    if _ANSWER.search(path):
        return True
    is_unknown = not marks.is_known(host) or "$" in host
    is_ours = host in hosts or (network.is_local(host) and any(_port(host) == _port(each) for each in hosts))
    may_be_ours = "/api/v1/" in path and (is_unknown or ("/approvals" in path and network.is_local(host)))
    return bool(_ROUTE.search(path)) and (is_ours or may_be_ours)


def _port(host: str) -> str:
    return host.rpartition(":")[2]
