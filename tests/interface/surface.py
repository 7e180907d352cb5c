"""The stable interface as the program has it now, a fact a line.

At a release, `python -m tests.interface.surface` adds the new lines to `released.txt`. It never removes one.
"""

import inspect
import json
import re
import tempfile
from contextlib import chdir
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path

import typer.main

import spanledger_sdk
from spanledger.app.settings import Settings
from spanledger.cli.main import app
from spanledger.rules import Hit
from spanledger_sdk import testing
from tests.support.guard import DELETION, ask_over_http, post
from tests.support.otlp import approval, chat, request, root, tool
from tests.support.program import Serving, rows, run, wait_for
from tests.support.webhooks import Hook

RELEASED = Path(__file__).with_name("released.txt")
VIEWS = ("events", "agent_audit_log", "runs", "agent_audit_anomalies", "agent_event_stats_hourly", "model_usage")
PAGES = (
    "/ /findings /runs /runs/a1 /sessions /search /cost /rules /sql /api /export /evidence /sign-in /healthz /readyz"
)
HOLD_USERS_DATA = ("parameters", "input", "runs_by_rule", "options", "match", "sequence")
"""What is under these keys is not ours to pin."""

WHY = ("--reason", "a test")
COMMANDS = [
    ("import", "spans.binpb"),
    ("search",),
    ("runs",),
    ("versions",),
    ("findings",),
    ("trace", "a2"),
    *(("cost", "--by", group) for group in ("tenant", "agent", "model", "day", "run")),
    ("rules", "list"),
    ("rules", "run"),
    ("rules", "test", "cases.yaml"),
    ("scan", "--config", "strict.yaml"),
    ("verify",),
    ("verify", "bundle.zip"),
    ("checkpoint",),
    ("dataset", "-o", "cases.jsonl"),
    ("compare", "a1", "a1"),
    ("replay", "cases.jsonl", "agent.py:handle"),
    ("gate", "replay"),
    ("hold", "--tenant", "sued", *WHY),
    ("erase", "--user", "ann", "--dry-run"),
    ("retention", "--dry-run"),
    ("archive", "--before", "0s", "--to", "archive"),
    ("restore", "2"),
]
FAILING = ("scan", "gate")
"""On this data they exit with 1."""
BODIES = {
    "findings/{finding_id}/mark": {"state": "expected", "reason": "a test"},
    "sql": {"query": "SELECT 1"},
    "erase": {"user": "ann", "dry_run": True},
    "archive": {"before": "0s", "to": "archive"},
    "restore": {"day": "2"},
    "retention": {"dry_run": True},
    "scan": {"settings": {"redaction": {"patterns": {"badge": "B-[0-9]+"}}}},
    "import": {"resourceSpans": []},
    "guard": DELETION,
    "stop": {"agent": "runaway"},
    "groups/{group_id}/mark": {"state": "open", "reason": "a test"},
    "tools/risk": {"tool_name": "lookup", "risk": "low", "reason": "a test"},
}
QUERIES = {"/api/v1/conversation": "?session=s"}
FILES = {
    "strict.yaml": "redaction: {patterns: {badge: 'B-[0-9]+'}}",
    "cases.yaml": "cases: [{name: a, rule: missing_approval, fires: 1, events: [{tool_name: drop_db}]}]",
    "agent.py": "import spanledger_sdk\naudit = spanledger_sdk.setup()\n"
    "def handle(given):\n    with audit.run('a'): audit.tool(name='lookup')(abs)(1)\n",
}


def declared():
    """What can be read from the code."""
    yield from _command("spanledger", typer.main.get_command(app))
    schema = Settings.model_json_schema()
    yield from (f"setting {name}" for name in _properties(schema, schema["$defs"]))
    yield from (f"rule {name} {rule.severity}" for name, rule in Settings().rules.items())
    yield from (f"rule {name} option {key}" for name, rule in Settings().rules.items() for key in rule.options)
    yield from (f"tool list {name}" for name in Settings().tools)
    yield from _python("spanledger.rules.Hit", Hit)
    for name in spanledger_sdk.__all__:
        yield from _python(f"spanledger_sdk.{name}", getattr(spanledger_sdk, name))
    for name in ("capture", "Capture", "Recorded"):
        yield from _python(f"spanledger_sdk.testing.{name}", getattr(testing, name))
    for name in ("run", "tool_call", "model_call"):
        handle = inspect.signature(getattr(spanledger_sdk.Audit, name)).return_annotation
        yield from _python(f"spanledger_sdk.Audit.{name}()", handle, constructed=False)


def observed():
    """What commands, routes and webhooks give. It works in the current folder."""
    session = {"agent.session_id": "s", "agent.user_id": "ann"}
    one, two = ({"agent.version": version} | session for version in "12")
    spans = [root(one), chat(), approval("drop_db"), tool("lookup", {"q": 1}, result="for B-12")]
    spans += [root(two, trace=2, at=2000), tool("drop_db", trace=2, at=2001), tool("drop_all", trace=2, at=2002)]
    Path("spans.binpb").write_bytes(request(*spans).SerializeToString())
    for name, text in FILES.items():
        Path(name).write_text(text)
    with Hook() as hook:
        settings = {"alerts": {"pager": {"url": hook.url}}, "retention": {"notable_content": "9999d"}}
        Path("settings.yaml").write_text(json.dumps(settings))
        with Serving("data", "--config", "settings.yaml") as server:
            server.export(request(*spans))
            yield from _keys("webhook", wait_for(hook.messages))
            yield from _commands()
            yield from _routes(server)
    run("token", "create", "ci", "--role", "read", "--data", "data")
    yield from _keys("json token list", rows("token", "list", "--data", "data"))


def _command(path, command):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = {
            "is a flag" if getattr(each, "is_flag", False) else "takes a value": True,
            "may be repeated": each.multiple or each.nargs != 1,
            "is optional": not each.required,
            f"defaults to {each.default}": not each.required and each.default not in (None, ""),
            f"reads {each.envvar}": each.envvar,
        }
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else [*each.opts, *each.secondary_opts]
        yield from (f"command {path} {name} {trait}" for name in names for trait, holds in traits.items() if holds)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)


def _python(path, value, constructed=True):
    yield f"python {path}"
    is_class = inspect.isclass(value)
    if is_class and issubclass(value, Exception):
        yield from (f"python {path} is a {base.__name__}" for base in value.__mro__[1:-2])
        return
    if constructed and (inspect.isfunction(value) or is_dataclass(value)):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            where = "by name" if each.kind is each.KEYWORD_ONLY else f"at {place}"
            shown = "a function" if inspect.isfunction(each.default) else repr(each.default)
            default = "" if each.default in (each.empty, MISSING) else f" = {shown}"
            yield f"python {path} takes {each.name} {where}{default}"
    if is_dataclass(value):
        yield from (f"python {path}.{each.name}" for each in fields(value))
    for name, member in inspect.getmembers(value) if is_class else ():
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
            yield from _python(f"{path}.{name}", member)


def _commands():
    run("evidence", "a1", "-o", "bundle.zip", "--data", "data")
    for words in COMMANDS:
        label = " ".join(words[:2] if words[0] == "rules" or words[1:] == ("bundle.zip",) else words[:1])
        yield from _keys(f"json {label}", rows(*words, "--data", "data", status=int(words[0] in FAILING)))
    Path("stranger.pub").write_text(run("key", "show", "--data", "stranger").stdout)
    yield from _keys("json verify", rows("verify", "--key", "stranger.pub", "--data", "data", status=1))
    run("trace", "a2", "-o", "run.json", "--data", "data")
    yield from _keys("json trace -o", json.loads(Path("run.json").read_text()))
    yield from _keys("json case", list(map(json.loads, Path("cases.jsonl").read_text().splitlines())))


def _routes(server):
    described = json.loads(server.http("/api/v1/openapi.json").data)
    [finding, *_] = rows("findings", "--data", "data")
    for route, methods in described["paths"].items():
        for method, operation in methods.items():
            label = f"route {method.upper()} {route}"
            yield f"{label} is named {operation['operationId']}"
            for each in operation.get("parameters", ()):
                yield f"{label} takes {each['name']} in the {each['in']}"
            schema = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
            yield from (
                f"{label} takes {key} in the body" for key in _properties(schema, described["components"]["schemas"])
            )
            answer = try_route(server, method.upper(), route, finding)
            yield f"{label} answers {answer.status} {answer.headers['Content-Type']}"
            if answer.headers["Content-Type"] == "application/json":
                yield from _keys(f"{label} gives", json.loads(answer.data))
    yield from (f"page {path} answers {server.http(path).status}" for path in PAGES.split())
    for signal in ("traces", "logs", "metrics"):
        yield f"route POST /v1/{signal} answers {server.http(f'/v1/{signal}', b'').status}"
    metrics = re.findall(r"(?m)^# TYPE ((?:agent|spanledger)_\w+) (\w+)", server.http("/metrics").data.decode())
    yield from (f"metric {name} is a {kind}" for name, kind in metrics if not name.endswith("_created"))
    for view in VIEWS:
        yield from (f"column {view}.{row[0]}" for row in server.select(f"DESCRIBE {view}"))


def try_route(server, method, route, finding, bodies=BODIES):
    """With what it needs to succeed, on a store that has the run a2 and this finding."""
    muting = {"group": finding["group_id"], "reason": "a test"}
    body = (bodies | {"mutes": muting}).get(route.removeprefix("/api/v1/"), {})
    ids = {"trace_id": "a2", "finding_id": finding["finding_id"], "group_id": finding["group_id"]}
    if "{approval_id}" in route or route.endswith("/approvals"):
        ids["approval_id"] = ask_over_http(server, call_id=f"{method} {route}")["approval_id"]
    if "{mute_id}" in route or (method, route) == ("GET", "/api/v1/mutes"):
        ids["mute_id"] = post(server, "mutes", muting)[1]["mute_id"]
    path = route.format(**ids) + QUERIES.get(route, "")
    return server.http(path, json.dumps(body) if method == "POST" else None, "application/json")


def _keys(label, value, above=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(label, item, above)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{label} {above}{key}"
            if key not in HOLD_USERS_DATA:
                yield from _keys(label, item, f"{above}{key}.")


def _properties(schema, definitions, above=""):
    """The keys that a JSON Schema describes, at every depth."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("anyOf", ()):
        yield from _properties(choice, definitions, above)
    if isinstance(schema.get("additionalProperties"), dict):
        yield from _properties(schema["additionalProperties"], definitions, f"{above}*.")
    for key, inner in schema.get("properties", {}).items():
        yield above + key
        yield from _properties(inner, definitions, f"{above}{key}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        facts = {*declared(), *observed(), *(f"check {rule.check}" for rule in Settings().rules.values() if rule.check)}
    kept = RELEASED.read_text().splitlines() if RELEASED.exists() else []
    RELEASED.write_text("".join(f"{line}\n" for line in sorted({*kept, *facts})))
