"""Marks a group of findings, mutes one, and gives a tool a risk. Each is a sealed event, and holds with no restart."""

import secrets
import time
from dataclasses import dataclass, replace
from hashlib import sha256

from spanledger.app.findings import about_a_mark, reason_of
from spanledger.custody.admin_log import Action, AdminLog
from spanledger.errors import NotFoundError, SpanledgerError, UnavailableError
from spanledger.model.filters import FindingFilter
from spanledger.model.requests import AdminRequest, MarkRequest
from spanledger.model.rows import GivenRisk
from spanledger.model.triage import (
    AUTO,
    GIVEN_RISKS,
    MUTE,
    SCOPES,
    UNMUTE,
    MarkedGroup,
    MuteRequest,
    MuteRow,
    ToolRiskRequest,
)
from spanledger.rules.analyser import Analyser
from spanledger.store.database import Database
from spanledger.store.pieces import in_pieces
from spanledger.store.queries import Queries
from spanledger.store.tool_names import is_stored
from spanledger.store.triage_queries import Triage, given_risks
from spanledger.text.times import DAY, parse_duration, parse_iso

_PATIENCE_SECONDS = 60
_LONGEST_MUTE = 366 * DAY


@dataclass(frozen=True)
class Triager:
    database: Database
    queries: Queries
    triage: Triage
    admin_log: AdminLog
    analyser: Analyser

    def mark(self, typed: str, wanted: FindingFilter, request: MarkRequest) -> MarkedGroup:
        """Those of a group that match: by default the open ones, or to reopen, all. Each gets its own event."""
        reason, group_id = reason_of(request, "a mark"), self.triage.group(typed, wanted.tenant)["group_id"]
        wanted = replace(wanted, group=group_id, state=wanted.state or ("all" if request.state == "open" else "open"))
        found = list(self.triage.to_mark(wanted, request.state))
        for piece in in_pieces(found, 5000):
            records = [(about_a_mark(*row[:3]) | {"group_id": group_id}, row[3], row[0]) for row in piece]
            self.admin_log.record_each(f"mark {request.state}", records, by=request.by, reason=reason)
        self.analyser.catch_up(_PATIENCE_SECONDS)
        return MarkedGroup(group_id=group_id, state=request.state, findings=len(found))

    def mute(self, request: MuteRequest) -> MuteRow:
        """The record is never erased, so it names a target only by its hash."""
        reason, expires_at = reason_of(request, "a mute"), _expiry(request.expires, time.time_ns())
        if request.scope not in SCOPES:
            raise SpanledgerError(f"the scope is one of {', '.join(SCOPES)}, not {request.scope[:80]!r}")
        group = self.triage.group(request.group, request.tenant)
        tenant, mute_id = request.tenant and self.queries.as_stored(request.tenant), secrets.token_hex(6)
        scope = {name: group[name] for name in ("rule", *SCOPES[request.scope])} | {"tenant_id": tenant or None}
        about = scope | {"expires_at": expires_at}
        self.admin_log.record(MUTE, about, by=request.by, reason=reason, tenant=tenant, finding_id=mute_id)
        self.analyser.catch_up(_PATIENCE_SECONDS)
        if made := [each for each in self.triage.mutes(tenant) if each["mute_id"] == mute_id]:
            return made[0]
        raise UnavailableError("the mute is on record, and holds as soon as analysis has reached it")

    def unmute(self, typed: str, request: AdminRequest, tenant: str) -> MuteRow:
        """What it covered is open again."""
        start = typed.strip().lower() or "-"
        found = [each for each in self.triage.mutes(tenant) if each["mute_id"].startswith(start)]
        if found[1:]:
            raise SpanledgerError(f"the id of more than one mute starts with {typed}")
        if not found or tenant not in ("", found[0]["tenant_id"]):
            raise NotFoundError(f"no mute that you may lift has the id {typed[:80]!r}; `spanledger mutes` lists them")
        [mute] = found
        about, theirs = {"rule": mute["rule"]}, mute["tenant_id"] or ""
        self.admin_log.record(
            UNMUTE, about, by=request.by, reason=request.reason, tenant=theirs, finding_id=mute["mute_id"]
        )
        self.analyser.catch_up(_PATIENCE_SECONDS)
        return mute

    def set_risk(self, request: ToolRiskRequest) -> GivenRisk:
        reason, tool = reason_of(request, "a change of risk"), request.tool_name
        if request.risk not in GIVEN_RISKS:
            raise SpanledgerError(f"the risk is one of {', '.join(GIVEN_RISKS)}, not {request.risk[:80]!r}")
        if not (tool and (tool in given_risks(self.database) or is_stored(self.database, tool))):
            raise NotFoundError(
                f"no tool has the name {tool[:80]!r}; `spanledger tools` lists them, and the setting `effects.tools` "
                "takes patterns and tools that were never called"
            )
        about, own_id = {"tool_name": tool, "risk": request.risk}, sha256(tool.encode()).hexdigest()[:20]
        self.admin_log.record(Action.TOOL_RISK, about, by=request.by, reason=reason, finding_id=own_id)
        self.analyser.catch_up(_PATIENCE_SECONDS)
        given = given_risks(self.database).get(tool)
        if (given["risk"] if given else AUTO) != request.risk:
            raise UnavailableError("the risk is on record, and holds as soon as analysis has reached it")
        return given or GivenRisk(tool_name=tool, risk=AUTO, set_by="", reason="", set_at=None)


def _expiry(text: str, now: int) -> int:
    try:
        moment = parse_iso(text) if (length := parse_duration(text)) is None else now + length
    except ValueError:
        raise SpanledgerError(f"{text[:80]!r} is no expiry: write 12h, 30d, or a date such as 2026-03-01") from None
    if not now < moment <= now + _LONGEST_MUTE:
        raise SpanledgerError("a mute expires in the future, and within a year; for good, exempt it in the settings")
    return moment
