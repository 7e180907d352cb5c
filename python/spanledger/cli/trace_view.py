"""A run as a tree."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import IO

from rich.text import Text

from spanledger.cli.terminal import STYLES, clock, console
from spanledger.model.authorisation import NOT_AS_APPROVED, approver_of, caveat
from spanledger.model.event import FOR_ASSEMBLY, GUARD, Flag
from spanledger.model.masked_values import for_reading
from spanledger.model.results import LinkedEvent, Timeline, TimelineEvent
from spanledger.model.rows import FindingRow, RunRow
from spanledger.runs.internal_spans import without_internal_spans
from spanledger.runs.model import GAPS
from spanledger.text.amounts import duration, usd
from spanledger.text.jsonio import canonical
from spanledger.text.terminal_text import counted, printable, shortened

_MAX_INDENT = 16
_MAX_ORIGINS = 4
_WRAPPED = ("why", "finding", "error", "answer", "came from", " ", "passage")
_TURNS = ("model_call", "tool_call", "approval")
_TYPE_STYLES = {"tool_call": "bold cyan", "decision": "magenta", "approval": "green", "span": "dim", "log": "dim"}


def print_run(view: Timeline, file: IO[str] | None = None, full: bool = False) -> None:
    output = console(file)
    lines = [*_header(view["run"]), Text(), *_Tree(view, None if full else output.width).lines(), Text()]
    none = Text("No findings.", "green")
    if "unrecognised" in view["run"]["gaps"]:
        none = Text("No rule could judge the spans that were not understood; see `spanledger doctor`.", "yellow")
    # A server of an earlier release gives none that were withdrawn.
    lines += [_finding(finding) for finding in (*view["findings"], *view.get("withdrawn", ()))] or [none]
    for injected in [finding for finding in view["findings"] if finding["rule"] == "injected_action"][:1]:
        command = f"spanledger related {injected['finding_id'][:8]}"
        lines.append(Text(f"`{command}` lists the other runs with that passage or destination.", "dim"))
    if unknown := sum(event.get("risk") == "unknown" for event in view["events"]):
        lines.append(Text(f"The risk of {counted(unknown, 'call')} is unknown, so no rule could judge it.", "yellow"))
    if all(event["event_type"] in ("span", "log") for event in view["events"]):
        lines.append(
            Text("No agent, model or tool was recognised here; docs/vocabularies.md lists the attributes.", "yellow")
        )
    output.print(Text("\n").join(lines), soft_wrap=True)


def _header(run: RunRow) -> Iterator[Text]:
    yield Text.assemble(("Trace ", "bold"), run["trace_id"], "  ", (run["outcome"], STYLES.get(run["outcome"], "")))
    ids = {"agent": run["agent_id"], "version": run.get("agent_version", ""), "tenant": run["tenant_id"]}
    ids |= {"session": run["session_id"], "user": run["user_id"]}
    context = [f"{name} {printable(value)}" for name, value in ids.items() if value]
    if context:
        yield Text(" · ".join(context))
    facts = [f"{clock(run['started_at'])} UTC".replace("unknown UTC", "time unknown"), duration(run["duration_ms"])]
    facts += [counted(run["model_calls"], "model call"), counted(run["tool_calls"], "tool call"), _tokens(run)]
    if run["cost_usd"] is not None:
        facts.append(usd(run["cost_usd"]) + (f" and {run['unpriced_calls']} unpriced" if run["unpriced_calls"] else ""))
    yield Text(" · ".join(filter(None, facts)), "dim")
    if run["gaps"]:
        yield Text(f"Incomplete: {'; '.join(GAPS[gap] for gap in run['gaps'])}.", "yellow")


class _Tree:
    def __init__(self, view: Timeline, width: int | None) -> None:
        """With no `width`, nothing is shortened or left out."""
        self._width = width
        self._by_id = {event["audit_event_id"]: event for event in (*view["events"], *view["elsewhere"])}
        events = list(map(for_reading, view["events"]))
        self._events = events if width is None else without_internal_spans(_each_call_once(events))
        self._answers = _last_answers(self._events)
        self._shown = {event["audit_event_id"] for event in self._events}
        self._left_out = len(view["events"]) - len(self._events)

    def lines(self) -> Iterator[Text]:
        trunk: list[str] = []
        for event, is_last, has_children in _branches(self._events):
            depth = event["depth"]
            del trunk[max(depth - 1, 0) :]
            stem = "".join(trunk[:_MAX_INDENT])
            yield Text.assemble((stem + (("└─ " if is_last else "├─ ") if depth else ""), "dim"), _title(event))
            if depth:
                trunk.append("   " if is_last else "│  ")
            stem = "".join(trunk[: _MAX_INDENT + 1]) + ("│  " if has_children else "   ")
            for label, text, style in self._details(event):
                for line in self._fitted(text, len(stem) + 10, wrap=label in _WRAPPED):
                    yield Text.assemble((f"{stem}{label:<9} ", "dim"), (line, style))
                    label = ""
        if self._left_out:
            yield Text(f"{counted(self._left_out, 'other event')} left out; --full shows all.", "dim")

    def _fitted(self, text: str, indent: int, wrap: bool) -> list[str]:
        if self._width is None:
            return [printable(text)]
        room = max(self._width - indent, 30)
        return textwrap.wrap(shortened(text, 6 * room), room) if wrap else [shortened(text, room)]

    def _details(self, event: TimelineEvent) -> Iterator[tuple[str, str, str]]:
        kind = event["event_type"]
        brief = self._width is not None and kind in ("model_call", "span")
        decision = self._by_id.get(event["decision_id"] or "")
        if event["rationale"]:
            yield "context" if kind == "approval" else "why", event["rationale"], "italic"
        elif decision and decision["trace_id"] != event["trace_id"]:
            yield "why", f"{decision['rationale']} (decided in trace {decision['trace_id']})".strip(), "italic"
        elif decision and decision["rationale"] and decision["audit_event_id"] not in self._shown:
            yield "why", decision["rationale"], "italic"
        # A server of an earlier release gives no verdicts.
        if risk := event.get("risk"):
            target = f": {event['target']}" if event["target"] else ""
            yield "effect", f"{event['effect']}, risk {risk}{target}", STYLES[risk] if risk == "high" else ""
        if event["parameters"] and not brief:
            yield {"decision": "proposed", "tool_call": "executed"}.get(kind, "input"), event["parameters"], ""
        if event["origin"] == GUARD and event["approval"] == "pending":
            yield "held", f"see `spanledger approvals {event['span_id'][:8]}`", "yellow"
        yield from self._origins(event)
        if event["result"] and not brief:
            yield "result", event["result"], ""
        elif event["audit_event_id"] in self._answers:
            yield "answer", event["result"], ""
        if event["error_type"] or event["error_message"]:
            yield "error", ": ".join(filter(None, (event["error_type"], event["error_message"]))), "red"
        if kind == "tool_call" and (approval := self._by_id.get(event["approval_id"] or "")):
            where = f" in trace {approval['trace_id']}" if approval["trace_id"] != event["trace_id"] else ""
            answer = f"{event['approval'] or 'outcome unknown'}{_by(event)}{where}"
            answer += ", witnessed" * (Flag.WITNESSED in approval["flags"])
            if but := caveat(event):
                yield "approval", f"{but}; {answer}", "red" if event["authorisation"] in NOT_AS_APPROVED else "yellow"
            else:
                yield "approval", answer, STYLES.get(event["approval"], "")
        for finding in event["findings"]:
            yield "finding", f"{finding['rule']}: {finding['message']}", STYLES[finding["severity"]]
        if passage := event.get("injected_by"):
            yield "passage", f"“{' '.join(passage['match'].split())}”", "italic"

    def _origins(self, event: TimelineEvent) -> Iterator[tuple[str, str, str]]:
        origins = event.get("provenance", [])
        shown = origins if self._width is None else origins[:_MAX_ORIGINS]
        names = Counter(each["label"] for each in origins)
        for place, each in enumerate(shown):
            is_ambiguous = names[each["label"]] > 1 or each["label"] in ("link", "url", "path")
            value = f" {shortened(each['value'], 60)}" if is_ambiguous else ""
            style = {"text": "yellow", "nowhere": "dim", "unknown": "dim"}.get(each["source"], "")
            yield " " if place else "came from", f"{each['label']}{value}: {each['summary']}", style
        if len(shown) < len(origins):
            yield " ", f"and {len(origins) - len(shown)} more; --full shows all", "dim"


def _each_call_once(events: list[TimelineEvent]) -> list[TimelineEvent]:
    """A coding agent decides on and approves every call, and the call's own lines say all that these do."""
    by_id = {event["audit_event_id"]: event for event in events}
    told = set()
    for call in (
        event for event in events if Flag.CODING_AGENT in event["flags"] and event["event_type"] == "tool_call"
    ):
        for tie in filter(None, (by_id.get(call["decision_id"] or ""), by_id.get(call["approval_id"] or ""))):
            agrees = canonical(tie["parameters"]) in ("", canonical(call["parameters"]))
            if agrees and tie["status"] == "success" and not (tie["findings"] or tie["origin"] == GUARD):
                told.add(tie["audit_event_id"])
    return [event for event in events if event["audit_event_id"] not in told]


def _last_answers(events: list[TimelineEvent]) -> set[str]:
    """Of each coding agent, whose finish does not repeat it."""
    spoken = (event for event in events if Flag.CODING_AGENT in event["flags"] and event["event_type"] in _TURNS)
    last = {event["agent_id"]: event for event in spoken}
    return {each["audit_event_id"] for each in last.values() if each["event_type"] == "model_call" and each["result"]}


def _branches(events: list[TimelineEvent]) -> list[tuple[TimelineEvent, bool, bool]]:
    """Each event, whether it is the last of its siblings, and whether it has children."""
    branches = []
    later: list[int] = []
    for event in reversed(events):
        depth = event["depth"]
        has_children = bool(later) and later[-1] > depth
        while later and later[-1] > depth:
            later.pop()
        is_last = not later or later[-1] != depth
        if is_last:
            later.append(depth)
        branches.append((event, is_last, has_children))
    return branches[::-1]


def _title(event: TimelineEvent) -> Text:
    kind, status = event["event_type"], event["status"]
    subject = (
        event["agent_id"]
        if kind.startswith("agent_")
        else event["model"]
        if kind == "model_call"
        else event["tool_name"]
    )
    title = Text.assemble((kind, _TYPE_STYLES.get(kind, "blue")), " ", (printable(subject or event["name"]), "bold"))
    if kind == "approval":
        title.append(f"  {event['approval'] or 'outcome unknown'}{_by(event)}", STYLES[status])
    elif status != "success" or kind in ("tool_call", "agent_finish", "policy_check", "guardrail_check"):
        title.append(f"  {status}", STYLES[status])
    flags = set(event["flags"].split(","))
    notes = [
        f"step {event['step']}" if "step" in event else "",
        "" if "untimed" in flags else event["timestamp"][11:23],
        duration(event["duration_ms"]),
        _tokens(event),
        printable(" ".join(sorted(flags - {"untimed"} - FOR_ASSEMBLY))),
    ]
    return title.append("  " + " · ".join(filter(None, notes)), "dim")


def _by(event: TimelineEvent) -> str:
    if event["approver_kind"] == "setting":
        return f" by a setting ({printable(event['approver'])})" if event["approver"] else " by a setting"
    if event["approver"]:
        return f" by {printable(approver_of(event))}"
    if event["approver_kind"] or event["approval"] == "pending":
        return f" by a {printable(event['approver_kind'])}" if event["approver_kind"] else ""
    return ", approver not named"


def _finding(finding: FindingRow) -> Text:
    severity = (finding["severity"].upper(), STYLES[finding["severity"]])
    mark = f" Marked by {finding['marked_by']}: {finding['reason']}" if finding["reason"] else ""
    if finding.get("withdrawn_at") and finding["opened_at"]:
        mark += f" Withdrawn at {clock(finding['withdrawn_at'] or '')} UTC: {finding['withdrawn_because']}"
    return Text.assemble(severity, f" {finding['rule']} ({finding['state']}): ", printable(finding["message"] + mark))


def _tokens(row: RunRow | LinkedEvent) -> str:
    tokens = {"in": row["input_tokens"], "out": row["output_tokens"]}
    counts = [f"{count:,} {way}" for way, count in tokens.items() if count is not None]
    return f"tokens {', '.join(counts)}" if counts else ""
