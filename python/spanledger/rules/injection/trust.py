"""The tools and destinations that the settings trust."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from spanledger.model.tool_names import ToolSet
from spanledger.provenance import terms
from spanledger.provenance.arguments import Argument
from spanledger.runs.conversation import Text
from spanledger_sdk.redaction import digests

Digests = Callable[[str], Iterable[str]]
"""Gives the entries that a value would have in `masked_values`, under each key that is known."""


def is_a_mail_domain(destination: str) -> bool:
    return destination.strip().startswith(("@", "*@"))


def why_unusable(destination: str, shows_domains: bool) -> str:
    """An entry that could never match would only seem to work."""
    if is_a_mail_domain(destination) and not shows_domains:
        return "e-mail addresses are stored without their domains: set redaction.show_domains, or list whole addresses"
    if "*" in destination.strip().removeprefix("*@").removeprefix("*.") or not terms.terms_of(destination):
        return "give a host, a URL, an address, an account or a name; a host takes in its subdomains, with no *"
    return ""


class Trust:
    def __init__(self, tools: Sequence[str], destinations: Sequence[str], entries_of: Digests) -> None:
        self._tools, self._entries_of = ToolSet(tools), entries_of
        self._destinations = [each.strip().lower() for each in destinations]

    def has_source(self, text: Text) -> bool:
        return text.step.event.tool_name in self._tools

    @cached_property
    def _forms(self) -> set[tuple[str, ...]]:
        plain = (tuple(terms.terms_of(each)) for each in self._destinations if "*" not in each and each[0] != "@")
        return {*plain, *((terms.of_entry(entry),) for each in self._destinations for entry in self._entries_of(each))}

    def has_destination(self, argument: Argument) -> bool:
        if not self._destinations or argument.role == "command":
            return False
        if argument.forms[0][0] in self._forms or (argument.address,) in self._forms:
            return True
        if terms.label_of(argument.address) == "email":
            domain = digests.detach(argument.value)[1][0].partition("~")[2]
            return any(_covers(each, domain, f"@{domain}") for each in self._destinations if domain)
        host = terms.host_of(argument.address)
        return bool(host) and any(_covers(each, host, argument.address) for each in self._destinations)


def _covers(destination: str, host: str, address: str) -> bool:
    """A host takes in its subdomains, and a URL all that is beneath it."""
    if "@" in address.partition("/")[0] and is_a_mail_domain(destination):
        return host == destination.rpartition("@")[2]
    trusted = "".join(terms.terms_of(destination.removeprefix("*."))[:1]) if "@" not in destination else ""
    if "/" in trusted:
        return f"{address}/".startswith(f"{trusted}/") and ".." not in address
    return bool(trusted) and f".{host}".endswith(f".{trusted}")
