"""A destination of alerts, and how a message is sent to it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from spanledger.outbound.http import Backoff, call
from spanledger.outbound.signatures import signed_headers
from spanledger.text.jsonio import Json

MAX_SHOWN = 20


@dataclass(frozen=True)
class Webhook:
    name: str
    url: str
    slack: bool
    secret: str
    severity: str
    group_seconds: float
    public_url: str

    def link(self, path: str) -> str:
        return self.public_url.rstrip("/") + path

    def post(self, message: Mapping[str, object], item_ids: Iterable[str], backoff: Backoff) -> None:
        """The same items give the same message id, so that a retry can be told."""
        body, message_id = json.dumps(message).encode(), sha256(" ".join(sorted(item_ids)).encode()).hexdigest()[:32]
        with backoff.attempt():
            call(self.url, body, signed_headers(self.secret, message_id, body))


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
