"""Tool names, matched however a framework spells them."""

import re
from collections.abc import Iterable
from fnmatch import translate
from functools import lru_cache

from spanledger_sdk.redaction.keys import snake_case

SHIPPED_LISTS = {
    "high_risk": ["delete_*", "drop_*", "truncate*", "execute_*", "update_config"],
    "destructive": ["delete_*", "drop_*", "truncate*", "destroy_*", "purge_*", "wipe_*"],
    "secret": [
        "fetch_secret*",
        "get_secret*",
        "read_secret*",
        "get_credential*",
        "read_credential*",
        "read_env*",
        "vault_read*",
    ],
    "outbound": [
        "outbound_*",
        "http_post*",
        "http_put*",
        "http_request*",
        "post_url*",
        "send_email*",
        "send_mail*",
        "send_webhook*",
        "upload_*",
    ],
}
"""The defaults of the setting `tools`. They decide only where a call's arguments tell nothing."""
NAMESPACE = re.compile(r"__|[./:]")


class ToolSet:
    """`delete_*` takes in `delete_records`, `deleteRecords`, `delete-records` and `mcp__db__delete_records`."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self.patterns = tuple(patterns)
        self._match = re.compile("|".join(translate(snake_case(each)) for each in self.patterns) or "(?!)").match
        self._contains = lru_cache(4096)(self._any_tail_matches)

    def __contains__(self, name: str) -> bool:
        return self._contains(name)

    def _any_tail_matches(self, name: str) -> bool:
        parts = NAMESPACE.split(name)
        return any(self._match(snake_case("_".join(parts[start:]))) for start in range(len(parts)))
