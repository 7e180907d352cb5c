"""Tells a webhook of the calls that wait for a person. A message only links to the inbox, and answers nothing."""

from collections.abc import Callable

from spanledger.model.guard import ApprovalRow
from spanledger.model.verdict import intent_of
from spanledger.outbound.http import Backoff
from spanledger.outbound.webhooks import MAX_SHOWN, Webhook, for_slack
from spanledger.store.outbox import Outbox
from spanledger.text.jsonio import Json

_TOLD = ("approval_id", "asked_at", "expires_at", "trace_id", "agent_id", "session_id", "tenant_id", "tool_name")
_ABOUT_THE_CALL = ("effect", "risk", "target", "reason")
_RETRY_SECONDS = 5


class HeldCalls:
    """Each is sent at least once, for as long as it waits."""

    def __init__(
        self, outbox: Outbox, webhook: Webhook, waiting: Callable[[], set[str]], rows: Callable[[], list[ApprovalRow]]
    ) -> None:
        self._outbox, self._webhook, self._waiting, self._rows = outbox, webhook, waiting, rows
        self._destination = f"approvals {webhook.name}"
        self._sent: set[str] = set()
        self._backoff = Backoff(_RETRY_SECONDS)

    def send_due(self) -> None:
        if self._backoff.is_waiting:
            return
        waiting = self._waiting()
        self._sent &= waiting
        self._sent |= self._outbox.delivered(self._destination, waiting - self._sent)
        if due := [row for row in self._rows() if row["approval_id"] not in self._sent] if waiting - self._sent else []:
            ids = [row["approval_id"] for row in due]
            self._webhook.post(self._message(due), ids, self._backoff)
            self._outbox.mark_delivered(self._destination, ids)
            self._sent.update(ids)

    def _message(self, due: list[ApprovalRow]) -> Json:
        webhook = self._webhook
        inbox = webhook.link("/approvals")
        shown: list[Json] = [
            {name: value for name, value in row.items() if name in (*_TOLD, *_ABOUT_THE_CALL)}
            | {"url": f"{inbox}/{row['approval_id']}"}
            for row in due[:MAX_SHOWN]
        ]
        message: Json = {"type": "approvals.requested", "count": len(due), "approvals": shown, "url": inbox}
        if webhook.slack:
            title = f"{len(due)} calls wait for approval" if due[1:] else "A call waits for approval"
            message = for_slack(title, [each | {"message": _in_words(each)} for each in shown], "Answer in the inbox")
        return message


def _in_words(held: Json) -> str:
    return f"{held['tool_name']} {intent_of(held)}. {held['reason']}"
