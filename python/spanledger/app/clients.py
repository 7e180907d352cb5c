"""The settings that make a coding agent export to a server, and how they are merged into its own file."""

import copy
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from spanledger.app.client_hooks import Hook
from spanledger.errors import SpanledgerError
from spanledger.text.encodings import encoding_of
from spanledger.text.jsonio import Json

_COMMENT_OR_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+")|//[^\n]*|/\*.*?\*/|,(?=\s*[}\]])', re.DOTALL)


@dataclass(frozen=True)
class Client:
    variable: str
    """It moves the client's folder."""
    folder: str
    file: str
    section: str
    settings: Callable[[str, str], Json]
    """For a server's URL and a token."""
    overriding: re.Pattern[str] = re.compile("(?!)")
    """The user's keys in that section that would win over ours."""
    stronger_variables: re.Pattern[str] = re.compile("(?!)")

    def overriding_variables(self) -> list[str]:
        """Those in this environment that win over the client's file."""
        return sorted(name for name, value in os.environ.items() if value and self.stronger_variables.fullmatch(name))

    @property
    def path(self) -> Path:
        return Path(os.environ.get(self.variable) or Path.home() / self.folder).expanduser() / self.file

    @property
    def is_toml(self) -> bool:
        return self.file.endswith(".toml")


def _claude_code(url: str, token: str) -> Json:
    switches = ("CLAUDE_CODE_ENABLE_TELEMETRY", "CLAUDE_CODE_ENHANCED_TELEMETRY_BETA")
    content = ("OTEL_LOG_TOOL_DETAILS", "OTEL_LOG_TOOL_CONTENT", "OTEL_LOG_USER_PROMPTS")
    return {
        **dict.fromkeys(switches, "1"),
        "OTEL_LOGS_EXPORTER": "otlp",
        "OTEL_TRACES_EXPORTER": "otlp",
        "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
        "OTEL_EXPORTER_OTLP_ENDPOINT": url,
        **({"OTEL_EXPORTER_OTLP_HEADERS": f"Authorization=Bearer {token}"} if token else {}),
        **dict.fromkeys(content, "1"),
    }


def _codex(url: str, token: str) -> Json:
    """Its spans add nothing to its logs, and there are a thousand for a prompt."""
    headers = {"headers": {"Authorization": f"Bearer {token}"}} if token else {}
    exporter = {"otlp-http": {"endpoint": f"{url}/v1/logs", "protocol": "binary", **headers}}
    return {"exporter": exporter, "trace_exporter": "none", "log_user_prompt": True}


def _gemini_cli(url: str, token: str) -> Json:
    headers = {"otlpHeaders": {"Authorization": f"Bearer {token}"}} if token else {}
    where = {"target": "local", "otlpProtocol": "http", "otlpEndpoint": url}
    return {"enabled": True, **where, **headers, "traces": True, "logPrompts": True}


# Another backend's headers must not come to this server either.
_OF_CLAUDE_CODE = re.compile(r"OTEL_EXPORTER_OTLP_(?:(?:LOGS|TRACES)_(?:ENDPOINT|PROTOCOL|HEADERS)|HEADERS)")
CLIENTS = {
    "claude-code": Client("CLAUDE_CONFIG_DIR", ".claude", "settings.json", "env", _claude_code, _OF_CLAUDE_CODE),
    "codex": Client("CODEX_HOME", ".codex", "config.toml", "otel", _codex),
    "gemini-cli": Client(
        "GEMINI_CLI_HOME",
        "",
        ".gemini/settings.json",
        "telemetry",
        _gemini_cli,
        re.compile("outfile|otlpHeaders"),
        re.compile(r"OTEL_EXPORTER_OTLP_ENDPOINT|GEMINI_TELEMETRY_\w+"),
    ),
}


_CODEX_HOOKS = Client("CODEX_HOME", ".codex", "hooks.json", "hooks", lambda url, token: {})
_SOON = dict.fromkeys(("OTEL_LOGS_EXPORT_INTERVAL", "OTEL_TRACES_EXPORT_INTERVAL"), "250")
"""The guard can follow an argument only to a result that has reached it. Claude Code would wait 5 s to send one."""


def changes_for(name: str, url: str, token: str, hook: Hook | None) -> list[tuple[Client, Json, Hook | None]]:
    """For each file, its settings and its hook."""
    client = client_named(name)
    settings = client.settings(url, token) | (_SOON if hook and name == "claude-code" else {})
    return (
        [(client, settings, None), (_CODEX_HOOKS, {}, hook)] if hook and client.is_toml else [(client, settings, hook)]
    )


def client_named(name: str) -> Client:
    if name not in CLIENTS:
        raise SpanledgerError(f"a client is one of {', '.join(CLIENTS)}")
    return CLIENTS[name]


def as_written(client: Client, settings: Json, hook: Hook | None = None) -> str:
    return _merged(client, "", settings, hook)[0]


def write(
    client: Client, settings: Json, is_secret: bool, hook: Hook | None = None
) -> tuple[Path | None, list[str]] | None:
    """Returns the copy of the file as it was, and the keys that had other values; or None if nothing was to do."""
    file = client.path.resolve()
    raw = file.read_bytes() if file.exists() else b""
    try:
        before = raw.decode(encoding_of(raw))
        after, replaced, is_changed = _merged(client, before, settings, hook)
    except (ValueError, TOMLKitError, RecursionError) as error:
        raise SpanledgerError(f"{client.path} cannot be read, so it is left as it is: {error}") from None
    if not is_changed:
        return None
    file.parent.mkdir(parents=True, exist_ok=True)
    kept = next(each for each in _names_of_copies(file) if not each.exists()) if file.exists() else None
    if kept is not None:
        shutil.copy2(file, kept)
    draft = file.with_name(f"{file.name}.new")
    draft.unlink(missing_ok=True)
    draft.touch(0o600 if is_secret or kept is None else file.stat().st_mode & 0o777)
    draft.write_bytes(after.encode())
    draft.replace(file)
    return kept, replaced


def _names_of_copies(file: Path) -> Iterator[Path]:
    return (file.with_name(f"{file.name}.bak{f'.{number}' if number else ''}") for number in count())


def _merged(client: Client, text: str, settings: Json, hook: Hook | None) -> tuple[str, list[str], bool]:
    document: Any = tomlkit.parse(text) if client.is_toml else json.loads(_without_comments(text) or "{}")
    replaced, is_changed = _merge_section(client, document, settings)
    if hook is not None:
        is_changed |= hook.merge_into(document)
    written = tomlkit.dumps(document) if client.is_toml else json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    return written, replaced, is_changed


def _merge_section(client: Client, document: Any, settings: Json) -> tuple[list[str], bool]:
    if not isinstance(document, MutableMapping) or not isinstance(document.get(client.section, {}), MutableMapping):
        raise ValueError(f"`{client.section}` is not a table of settings")
    if client.section not in document:
        document[client.section] = {}
    section = document[client.section]
    before = section.unwrap() if client.is_toml else copy.deepcopy(section)
    if before.get("trace_exporter"):
        settings = settings | {"trace_exporter": before["trace_exporter"]}
    replaced = [
        key
        for key in before
        if before[key] != settings.get(key) and (key in settings or client.overriding.fullmatch(key))
    ]
    added = {key: value for key, value in settings.items() if key in replaced or key not in before}
    for key in replaced:
        del section[key]
    for key, value in added.items():
        section[key] = _inline(value) if client.is_toml else value
    return replaced, bool(replaced or added)


def _without_comments(text: str) -> str:
    for _ in range(2):
        text = _COMMENT_OR_COMMA.sub(lambda found: found[1] or "", text)
    return text.strip()


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(each) for key, each in value.items()})
    return table
