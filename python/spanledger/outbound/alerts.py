"""Sends findings to a webhook. What is due is read from the store, so each is sent at least once."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, TypedDict

from spanledger.model.derived_records import SEVERITIES
from spanledger.model.rows import FindingRow
from spanledger.outbound.http import Backoff, call
from spanledger.outbound.signatures import signed_headers
from spanledger.store.outbox import Outbox
from spanledger.text.jsonio import Json

MAX_SHOWN = 20
_BURST = 5
"""So many messages about one rule, agent and tenant go at once. After them, one for each `group_seconds`."""


@dataclass(frozen=True)
class Webhook:
    name: str
    url: str
    slack: bool
    secret: str
    severity: str
    group_seconds: float
    public_url: str


class LinkedFinding(FindingRow):
    url: str


class Message(TypedDict):
    type: str
    rule: str
    severity: str
    count: int
    findings: list[LinkedFinding]


class Alerter:
    def __init__(self, outbox: Outbox, webhook: Webhook) -> None:
        self._outbox, self._webhook, self._destination = outbox, webhook, f"alert {webhook.name}"
        self._severities = SEVERITIES[: SEVERITIES.index(webhook.severity) + 1]
        self._since = outbox.began(self._destination)
        self._debts: dict[tuple[str, ...], float] = {}
        """By group, the time at which its messages so far will have been paid off."""
        self._backoff = Backoff()
        self.waiting = 0

    def send_due(self) -> None:
        now = time.monotonic()
        if self._backoff.is_waiting:
            return
        due = self._outbox.findings(self._destination, self._since, self._severities)
        self.waiting = len(due)
        pause = self._webhook.group_seconds
        self._debts = {group: paid for group, paid in self._debts.items() if paid > now}
        messages: dict[tuple[str, str], list[tuple[str, FindingRow]]] = {}
        for item, finding in due:
            if self._debts.get(_group(finding), now) - now <= (_BURST - 1) * pause:
                messages.setdefault((finding["rule"], finding["state"]), []).append((item, finding))
        for entries in messages.values():
            items, findings = [item for item, _ in entries], [finding for _, finding in entries]
            self._send(items, findings)
            self._outbox.mark_delivered(self._destination, items)
            self.waiting -= len(items)
            self._debts |= {group: self._debts.get(group, now) + pause for group in map(_group, findings)}

    def _send(self, items: list[str], findings: list[FindingRow]) -> None:
        webhook = self._webhook
        runs = f"{webhook.public_url.rstrip('/')}/runs"
        linked: list[LinkedFinding] = [{**finding, "url": f"{runs}/{finding['trace_id']}"} for finding in findings]
        body = json.dumps(_for_slack(linked) if webhook.slack else _plain(linked)).encode()
        message_id = sha256(" ".join(sorted(items)).encode()).hexdigest()[:32]
        with self._backoff.attempt():
            call(webhook.url, body, signed_headers(webhook.secret, message_id, body))


def _group(finding: FindingRow) -> tuple[str, ...]:
    return finding["rule"], finding["agent_id"], finding["tenant_id"]


def _plain(findings: list[LinkedFinding]) -> Message:
    first = min(findings, key=lambda finding: SEVERITIES.index(finding["severity"]))
    kind = "findings.withdrawn" if first["state"] == "withdrawn" else "findings.opened"
    shown = findings[:MAX_SHOWN]
    return Message(type=kind, rule=first["rule"], severity=first["severity"], count=len(findings), findings=shown)


def _for_slack(findings: list[LinkedFinding]) -> Json:
    about = _plain(findings)
    title = f"{'Withdrawn' if about['type'].endswith('withdrawn') else about['severity'].upper()}: {about['rule']}"
    return for_slack(title + (f" ({len(findings)} findings)" if findings[1:] else ""), findings, "See the run")


def for_slack(title: str, items: Sequence[Mapping[str, Any]], link: str) -> Json:
    """An agent's text goes in as plain text, where Slack reads neither markup nor mentions."""
    blocks: list[Json] = [{"type": "header", "text": {"type": "plain_text", "text": title}}]
    for item in items[:5]:
        ids = {"agent": item["agent_id"], "tenant": item["tenant_id"]}
        where = ", ".join(f"{name} {value}" for name, value in ids.items() if value)
        text = {"type": "plain_text", "text": f"{item['message']}\n{where}"[:2000], "emoji": False}
        blocks.append({"type": "section", "text": text})
        blocks.append({"type": "context", "elements": [{"type": "mrkdwn", "text": f"<{item['url']}|{link}>"}]})
    summary = f"{title}: {items[0]['message']}".replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": summary, "mrkdwn": False, "blocks": blocks}
