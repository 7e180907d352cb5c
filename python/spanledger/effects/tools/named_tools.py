"""Tools that are judged by the verb and the nouns of their names, and by what their arguments name."""

from functools import lru_cache

from spanledger.effects import marks, network
from spanledger.effects.knowledge import Knowledge, words_of
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import Reading
from spanledger.effects.tools.calls import (
    Fields,
    Name,
    attached,
    first_of,
)
from spanledger.effects.verbs import verbs_in
from spanledger.model.verdict import Signal
from spanledger.text.jsonio import as_text
from spanledger_sdk.redaction.markers import REDACTED


def read_name(reading: Reading, name: Name, fields: Fields) -> None:
    knowledge, words = reading.knowledge, name.words
    if name.verbs == ("read",) and knowledge.nouns["secret"].isdisjoint(words) and "action" not in fields:
        reading.add("read", "none")
        return
    if any(fields.get(key) in (True, "true", "client", "server") for key in ("dryrun", "whatif", "validateonly")):
        reading.signals.add(Signal.ARGUMENTS)
        reading.add("read", "none")
        return
    # One tool may do several things, and be told which: `manage_users` with `action: delete`.
    action = words_of(as_text(first_of(reading, fields, "action_keys"))[:40])
    if 0 < len(action) <= 3 and verbs_in(knowledge, action) and name.verbs in ((), ("write",), ("change",)):
        words = (*(word for word in words if word not in knowledge.verbs), *action)
        reading.signals.add(Signal.ARGUMENTS)
    kind = words_of(as_text(first_of(reading, fields, "kind_keys"))[:40])
    options = network.options_of({_ending(knowledge, key): value for key, value in fields.items()})
    operation = Operation(reading, Source.TOOL, (*words, *kind), "", (), options)
    operation.label = _label(reading, operation)
    count = len(reading.actions)
    grade(operation)
    if "cluster-admin" in as_text(fields.get("manifest")):
        reading.add("grant", "high", "cluster-admin")
    elif any(each[:2] == ("send", "low") for each in reading.actions[count:]):
        del reading.actions[count:]
        payload = attached(reading, fields) + as_text(first_of(reading, fields, "body_keys"))
        network.send(reading, payload, _recipients(reading, fields), "a message")
        if marks.secrets_in(payload):
            reading.signals.add(Signal.ARGUMENTS)


def _recipients(reading: Reading, fields: Fields) -> str:
    given = first_of(reading, fields, "recipient_keys")
    return ", ".join(map(as_text, given[:3] if isinstance(given, list) else [given]))[:100]


@lru_cache(4096)
def _ending(knowledge: Knowledge, key: str) -> str:
    """With a separator before the word that the key ends in, which says what its value is: `project_id`."""
    words = knowledge.words
    known = (
        words["name_keys"]
        | words["scope_keys"]
        | words["access_keys"]
        | words["opening_keys"]
        | knowledge.nouns["safeguard"]
    )
    ending = max((word for word in known if len(word) > 1 and key.endswith(word)), key=len, default=key)
    return key if ending == key else f"{key[: -len(ending)]}_{ending}"


def _label(reading: Reading, operation: Operation) -> str:
    """Nothing, where the tool's name says it all."""
    # The key that a call is made with is not what it acts on.
    keys = {values[0] for key, values in operation.options.items() if key.endswith("_key")}
    names = [name for name in operation.names if not (name in keys and REDACTED in name)] or operation.names
    if len(names) > 3:
        # Nor is the table one of its rows.
        known = set(names)
        names = max((values for values in operation.options.values() if values[0] in known), key=len, default=names)
    valuable = reading.knowledge.nouns["valuable"]
    thing = "".join([word for word in operation.words if word in valuable][-1:])
    if len(names) > 3 or not names:
        return f"{len(names)}{' or more' * (len(names) >= network.MAX_ITEMS)} {thing or 'items'}" if names else ""
    holder = next((key for key, values in operation.options.items() if values[0] == names[0] and key in valuable), "")
    if holder and thing and not thing.startswith(holder):
        return f"{thing} in {holder} {names[0]}"
    return f"{thing or holder} {', '.join(names)}".strip()
