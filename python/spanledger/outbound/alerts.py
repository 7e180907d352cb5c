"""Sends findings to a webhook. What is due is read from the store, so each is sent at least once."""

import time
from typing import TypedDict

from spanledger.model.derived_records import SEVERITIES
from spanledger.model.rows import FindingRow
from spanledger.outbound.http import Backoff
from spanledger.outbound.webhooks import MAX_SHOWN, Webhook, for_slack
from spanledger.store.outbox import Outbox
from spanledger.text.jsonio import Json

_BURST = 5
"""So many messages about one rule, agent and tenant go at once. After them, one for each `group_seconds`."""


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
        linked: list[LinkedFinding] = [{**finding, "url": webhook.link(_page_of(finding))} for finding in findings]
        webhook.post(_for_slack(linked) if webhook.slack else _plain(linked), items, self._backoff)


def _page_of(finding: FindingRow) -> str:
    return f"/runs/{finding['trace_id']}" if finding["trace_id"] else f"/findings?rule={finding['rule']}"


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
