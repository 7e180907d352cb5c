"""Seals each change of the settings that decide what is stored and found, and tells since when a rule is as it is."""

from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any

from spanledger.custody.admin_log import Action, AdminLog
from spanledger.store.beginnings import Beginnings
from spanledger.text.jsonio import Json, as_object, canonical, dumps

_NAME = "settings"
_RULE = "rules."
_OF_RISK = ("tools", "effects")
_WHOLE = (*_OF_RISK, "redaction", "vocabularies", "retention", "guard")


def parts_of(settings: Mapping[str, Any]) -> Json:
    """By a name such as `redaction` or `rules.tool_loop`, what differs from the shipped settings."""
    rules = {_RULE + name: rule for name, rule in settings.get("rules", {}).items()}
    return {name: part for name, part in ({name: settings.get(name) for name in _WHOLE} | rules).items() if part}


class SettingsLog:
    """Settings may hold addresses, and a record is never erased. So it has them masked, and a hash to compare."""

    def __init__(self, admin_log: AdminLog, beginnings: Beginnings, redact: Callable[[str], str]) -> None:
        self._admin_log, self._beginnings, self._redact = admin_log, beginnings, redact

    def put_in_force(self, parts: Json, remembered: Json, by: str, in_passing: bool = False) -> None:
        """A store's first settings are no change. One of format 1 began with those that its folder `remembered`.

        A command that writes to a shared store does so `in_passing`: its receivers keep their own settings.
        """
        now, has_events = self._described(parts), self._beginnings.has_events()
        first = self._beginnings.get(_NAME)
        if first is None or not (has_events or first == dumps(now)):
            self._beginnings.set(_NAME, dumps(self._described(remembered) if has_events else now))
        self._record(Action.OTHER_SETTINGS if in_passing else Action.SETTINGS, now, by, {}, even_if_the_same=False)

    def record_trial(self, parts: Json, about: Json, by: str) -> None:
        """Stored runs are about to be judged again, perhaps by other settings than those in force."""
        self._record(Action.RULES_SAVED, self._described(parts), by, about, even_if_the_same=True)

    def judge_otherwise(self, parts: Json) -> list[str]:
        """Those that decide findings, and are not as they are in force."""
        changed = _changed(self._in_force(), self._described(parts))
        return [name for name in changed if name.startswith((_RULE, *_OF_RISK))]

    def rules_since(self, parts: Json) -> Callable[[str], int | None]:
        """Gives the time since which a rule has judged as these settings have it, or None if it does not."""
        records = self._admin_log.records(Action.SETTINGS, Action.RULES_SAVED)
        changed_at = {name: time for time, about in records for name in about.get("changed", ())}
        for time, _ in self._admin_log.records(Action.TOOL_RISK):
            changed_at["effects"] = max(changed_at.get("effects", 0), time)
        in_passing = (about.get("changed", ()) for _, about in self._admin_log.records(Action.OTHER_SETTINGS))
        unsettled = set(self.judge_otherwise(parts)).union(*in_passing)

        def since(rule: str) -> int | None:
            names = _RULE + rule, *_OF_RISK
            return max(changed_at.get(name, 0) for name in names) if unsettled.isdisjoint(names) else None

        return since

    def _record(self, action: Action, now: Json, by: str, about: Json, even_if_the_same: bool) -> None:
        before = self._in_force()
        changed = _changed(before, now)
        if changed or even_if_the_same:
            reason = f"Changed: {', '.join(changed)}." if changed else ""
            self._admin_log.record(
                action, about | {"changed": changed, "before": before, "after": now}, by=by, reason=reason
            )

    def _in_force(self) -> Json:
        records = self._admin_log.records(Action.SETTINGS)
        return as_object(records[-1][1].get("after") if records else self._beginnings.get(_NAME))

    def _described(self, parts: Json) -> Json:
        return {
            name: {
                "value": self._masked(part),
                "sha256": sha256(canonical(dumps(part)).encode(errors="replace")).hexdigest(),
            }
            for name, part in sorted(parts.items())
        }

    def _masked(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self._redact(key): self._masked(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(self._masked, value))
        return self._redact(value) if isinstance(value, str) else value


def _changed(before: Json, after: Json) -> list[str]:
    old, new = ({name: as_object(part).get("sha256") for name, part in each.items()} for each in (before, after))
    return sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
