"""Whether a call was allowed to run as it did: the values of the column `authorisation`."""

from collections.abc import Mapping
from enum import StrEnum


class Authorisation(StrEnum):
    """The worst first. A call has the first that is true of it."""

    REFUSED = "refused"
    """It ran though a person or a policy had said no."""
    NONE = "none"
    CHANGED = "changed"
    """It ran with other parameters than were approved."""
    LATE = "late"
    """Its approval claims to precede it, and was received long after it."""
    BY_SETTING = "by_setting"
    """A setting or a standing approval let it through, and no person saw it."""
    UNCHECKED = "unchecked"
    """It has an approval, and the parameters to compare are erased."""
    APPROVED = "approved"
    NOT_RUN = "not_run"


NOT_AS_APPROVED = (Authorisation.REFUSED, Authorisation.CHANGED)
"""A granted approval does not cover such a call."""
CAVEATS: dict[str, str] = {
    Authorisation.REFUSED: "ran though refused",
    Authorisation.CHANGED: "not approved as run",
    Authorisation.LATE: "approval received late",
    Authorisation.UNCHECKED: "parameters erased, so not compared",
}


def caveat(row: Mapping[str, object]) -> str:
    """What must be said wherever a call's approval is shown as granted. An earlier release's rows have no column."""
    return CAVEATS.get(str(row.get("authorisation")), "") if row["approval"] == "granted" else ""


def may_name_approver(row: Mapping[str, object]) -> bool:
    """A call that names an approver is read as granted. In an export, it names whoever answered for it."""
    answer, is_covered = row.get("approval"), row.get("authorisation") not in NOT_AS_APPROVED
    return row.get("event_type") != "tool_call" or not answer or (answer == "granted" and is_covered)


def approver_of(row: Mapping[str, object]) -> str:
    """Of a row that names one. A kind other than ours is added, so that a model does not pass for a person."""
    kind = row["approver_kind"]
    return str(row["approver"]) if kind in ("", "person", "setting") else f"{row['approver']} ({kind})"


def in_words(row: Mapping[str, object]) -> str:
    """All that must be said of the approval of a call, or of an approval itself."""
    state, kind, outcome = row["approval"], row["approver_kind"], row.get("authorisation")
    if not state:
        is_refused = outcome == Authorisation.REFUSED
        return CAVEATS[Authorisation.REFUSED] if is_refused else "none on record" * (row["event_type"] == "tool_call")
    by = f" by {approver_of(row)}" if row["approver"] else f" by a {kind}" if kind else ", approver not named"
    but = CAVEATS.get(str(outcome), "no person saw this call" if outcome == Authorisation.BY_SETTING else "")
    return f"{state}{by * (state != 'pending')}{f'; {but}' if but else ''}"
