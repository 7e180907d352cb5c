"""The redaction policy as statements for the Collector's transform processor.

OTTL has regular expressions and little else: no checksums, no look-around and no loop over nested values. Go's
regular expressions are also slow unless they start with a literal. So all that is to be scanned is first put into
`attributes` as text, and a pattern runs only where a cheap hint says that it could match.
"""

from collections.abc import Iterator, Sequence

from spanledger.processor import ottl_keys
from spanledger.processor.ottl_syntax import hinted, literal, replace
from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import Policy, checks, keys, markers
from spanledger_sdk.redaction.detectors import CREDENTIALS, PERSONAL_DATA, START, Detector

# Private-use characters.
TEXT = "\ue000"
"""Put before values that were text to begin with."""
NOT_TEXT = "\ue001"
"""Put, by the stock redaction processor, before the text that it makes of a map, a list or bytes."""

FIELDS = {
    "resource": (),
    "scope": ("name",),
    "span": ("name", "status.message", "trace_state"),
    "spanevent": ("name",),
    "log": ("body", "event_name", "severity_text"),
}
"""By OTTL context, what can hold a user's text besides the attributes."""

_ALONE = r"(?:^|[^\w.\\-]|\\[nrt]|\\u[0-9a-fA-F]{4}|%[0-9A-F]{2})"
"""In place of a check of the context: not the tail of a UUID, a decimal fraction or a longer id."""
_DIGITS = r"\d(?:[ .()-]{0,2}\d){6}"
_NUMBER = rf"{_DIGITS}(?:\b|x)"
"""Digits that are not the middle of a hex id."""


def gather(context: str) -> list[str]:
    """Before the stock processor turns maps, lists and bytes into text."""
    moves = [f'set(attributes["spanledger.{field}"], {field}) where {_is_set(field)}' for field in FIELDS[context]]
    return [*moves, replace("^", TEXT)]


def put_back(context: str) -> list[str]:
    statements = []
    for field in FIELDS[context]:
        held = f'attributes["spanledger.{field}"]'
        statements.append(f"set({field}, {held}) where {held} != nil")
    if statements:
        statements += [f'delete_key(attributes, "spanledger.{field}")' for field in FIELDS[context]]
    if context == "span":
        # OTTL cannot reach a link's attributes, and what cannot be scanned is withheld.
        unless = 'where Len(links) > 0 and "${env:KEEP_SPAN_LINKS:-false}" != "true"'
        statements += [
            f'set(attributes["otel.links"], "{markers.withheld("links")}") {unless}',
            f"set(links, nil) {unless}",
        ]
    return statements


def _is_set(field: str) -> str:
    return "body != nil" if field == "body" else f'{field} != ""'


def redact(policy: Policy) -> list[str]:
    """The same statements serve every context."""
    added = [Detector(label, pattern, "") for label, pattern in policy.patterns.items()]
    allowed = literal(f"(?i)(?:^|[^a-z])(?:{keys.spelt_in_text(keys.globs(policy.allow_keys))})$")
    return [
        replace(rf"(?s)^{NOT_TEXT}[^\[{{].*", markers.withheld("bytes")),
        replace(f"^[{TEXT}{NOT_TEXT}]", ""),
        'set(cache["text"], ToLowerCase(String(attributes)))',
        f'set(cache["digits"], true) where {hinted([_DIGITS])}',
        f'set(cache["number"], true) where cache["digits"] == true and {hinted([_NUMBER])}',
        *(
            f'set(cache["{key}"], attributes["{key}"]) where attributes["{key}"] != nil'
            for key in names.IDENTIFIER_KEYS
        ),
        *(
            ['set(cache["allowed"], attributes)', f'keep_matching_keys(cache["allowed"], {allowed})']
            if policy.allow_keys
            else []
        ),
        *_by_shape(CREDENTIALS[:1]),
        *ottl_keys.statements(policy),
        *_by_shape([*CREDENTIALS[1:], *added]),
        *(f'set(cache["{key}"], attributes["{key}"]) where attributes["{key}"] != nil' for key in names.APPROVER_KEYS),
        *_by_shape(PERSONAL_DATA),
        *(f'set(attributes["{key}"], cache["{key}"]) where cache["{key}"] != nil' for key in names.APPROVER_KEYS),
        *map(_keep_apart, names.IDENTIFIER_KEYS),
        *(['merge_maps(attributes, cache["allowed"], "upsert")'] if policy.allow_keys else []),
    ]


def _keep_apart(key: str) -> str:
    """Two sessions that are both masked must not become one, or an approval in one would count in the other."""
    digest = f'Substring(SHA256(Concat(["${{env:REDACTION_SALT:-lab}}", cache["{key}"]], " ")), 0, 32)'
    changed = f'cache["{key}"] != nil and cache["{key}"] != attributes["{key}"]'
    return f'set(attributes["{key}"], Concat([attributes["{key}"], {digest}], " digest=")) where {changed}'


def _by_shape(detectors: Sequence[Detector]) -> Iterator[str]:
    for place, detector in enumerate(detectors):
        when = hinted(detector.hints)
        if detector.digits:
            when = f'cache["{"digits" if detector.label == "iban" else "number"}"] == true and ({when})'
        if detector.digits or detector.hints[1:]:
            # Asked once, for both values and keys.
            answer = f'cache["{detector.label} {place}"]'
            yield f"set({answer}, true) where {when}"
            when = f"{answer} == true"
        value, marker = detector.unchecked or detector.value, markers.redacted(detector.label)
        before = _ALONE if detector.check and detector.before == START else detector.before
        if detector.check is checks.card:
            # A card that is a number in JSON needs quotes around its marker, escaped as its key's are.
            yield replace(rf'(\\*")(\s*:\s*)(?:{checks.CARD_NUMBER})(\s*[,}}])', f"$1$2${{1}}{marker}$1$3", when)
        pattern = f"(?P<before>{before})(?:{value})(?P<after>{detector.after})"
        for mode in ("value", "key"):
            yield replace(pattern, f"${{before}}{marker}${{after}}", when, mode)
