"""The redaction policy as statements for the Collector's transform processor.

OTTL has regular expressions and little else: no checksums, no look-around and no loop over nested values. Go's
regular expressions are also slow unless they start with a literal. So all that is to be scanned is first put into
`attributes` as text, and a pattern runs only where a cheap hint says that it could match.
"""

from collections.abc import Iterator, Sequence

from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import Policy, assignments, checks, keys, markers
from spanledger_sdk.redaction.detectors import CREDENTIALS, DIGITS, PERSONAL_DATA, START, Detector

TEXT = "\ue000"
"""Put before values that were text to begin with."""
NOT_TEXT = "\ue001"
"""Put, by the stock redaction processor, before the text that it makes of a map, a list or bytes."""
_SHIELD = "\ue002"
"""Put into a word that a pattern must pass over, and taken out afterwards. These three are private-use characters."""

FIELDS = {
    "resource": (),
    "scope": ("name",),
    "span": ("name", "status.message", "trace_state"),
    "spanevent": ("name",),
    "log": ("body", "event_name", "severity_text"),
}
"""By OTTL context, what can hold a user's text besides the attributes."""

_ALONE = r"(?:^|[^\w.\\-]|\\[nrt])"
"""In place of a check of the context: not the tail of a UUID, a decimal fraction or a longer id."""
_DIGITS = {"number": rf"{DIGITS}(?:\b|x)", "iban": r"(?:\b|\\[a-z]|\\u....)[a-z]{2}\d\d"}
"""Closer hints for where there are digits, as hex ids often have a run of them, and these patterns are the slowest."""
_NOT_BRACKET = r"[^\[\]{}]"
_CONTAINER = rf"[\[{{]{_NOT_BRACKET}*[\]}}]"
for _ in range(3):
    _CONTAINER = rf"[\[{{](?:{_NOT_BRACKET}|{_CONTAINER})*[\]}}]"


def literal(text: str) -> str:
    """An OTTL string, for a config file in which `$` starts a variable."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("$", "$$")
    return f'"{escaped.encode("ascii", "backslashreplace").decode()}"'


def gather(context: str) -> list[str]:
    """Before the stock processor turns maps, lists and bytes into text."""
    moves = [f'set(attributes["spanledger.{field}"], {field}) where {_is_set(field)}' for field in FIELDS[context]]
    return [*moves, _replace("^", TEXT)]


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
        _replace(rf"(?s)^{NOT_TEXT}[^\[{{].*", markers.withheld("bytes")),
        _replace(f"^[{TEXT}{NOT_TEXT}]", ""),
        'set(cache["text"], ToLowerCase(String(attributes)))',
        f'set(cache["digits"], true) where {_hinted([DIGITS])}',
        *(
            f'set(cache["{name}"], true) where cache["digits"] == true and {_hinted([hint])}'
            for name, hint in _DIGITS.items()
        ),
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
        *_by_key(policy),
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


def _replace(pattern: str, replacement: str, when: str = "", mode: str = "value", target: str = "attributes") -> str:
    statement = f'replace_all_patterns({target}, "{mode}", {literal(pattern)}, {literal(replacement)})'
    return f"{statement} where {when}" if when else statement


def _hinted(hints: Sequence[str]) -> str:
    return " or ".join(f'IsMatch(cache["text"], {literal(hint)})' for hint in hints)


def _by_shape(detectors: Sequence[Detector]) -> Iterator[str]:
    for place, detector in enumerate(detectors):
        when = _hinted(detector.hints)
        if detector.hints == (DIGITS,):
            when = f'cache["{"iban" if detector.label == "iban" else "number"}"] == true'
        elif detector.hints[1:]:
            # Asked once, for both values and keys.
            hinted = f'cache["{detector.label} {place}"]'
            yield f"set({hinted}, true) where {when}"
            when = f"{hinted} == true"
        value, marker = detector.unchecked or detector.value, markers.redacted(detector.label)
        before = _ALONE if detector.check and detector.before == START else detector.before
        if detector.check is checks.card:
            # A card that is a number in JSON needs quotes around its marker, escaped as its key's are.
            yield _replace(rf'(\\*")(\s*:\s*)(?:{checks.CARD_NUMBER})(\s*[,}}])', f"$1$2${{1}}{marker}$1$3", when)
        pattern = f"(?P<before>{before})(?:{value})(?P<after>{detector.after})"
        for mode in ("value", "key"):
            yield _replace(pattern, f"${{before}}{marker}${{after}}", when, mode)


def _by_key(policy: Policy) -> Iterator[str]:
    for label, ending, hints in keys.endings_by_label(policy):
        marker, when = markers.redacted(label), 'cache["key"] == true'
        yield 'set(cache["key"], false)'
        yield f'set(cache["key"], true) where {_hinted(hints)}' if hints else 'set(cache["key"], true)'
        harmless = keys.spelt_in_text(rf"(?i)((?:{keys.HARMLESS_TOKENS})(?:_?output)?_?tok)(en)")
        if label == "token":
            yield from (_replace(harmless, f"${{1}}{_SHIELD}$2", when, mode) for mode in ("key", "value"))
        # A value that says nothing, or is masked already, is parted from its key so that it stays.
        silent = r"""(?i:true|false|null|none|nil)\b|(?:\\*["'])?\[REDACTED:|\\*"\\*"|''|\[\]|\{\}"""
        yield _replace(rf"({ending})((?:{assignments.QUOTE})?\s*[:=]\s*(?:{silent}))", f"${{1}}{_SHIELD}$2", when)
        yield f'set(cache["masked"], attributes) where {when}'
        yield f'keep_matching_keys(cache["masked"], {literal(ending + "$")}) where {when}'
        yield f'stringify_all(cache["masked"]) where {when}'
        yield _replace("(?s)^.+$", marker, when, target='cache["masked"]')
        yield f'merge_maps(attributes, cache["masked"], "upsert") where {when}'
        yield from (_replace(pattern, f"${{key}}${{q}}{marker}${{q}}", when) for pattern in _assignments(label, ending))
        yield from (_replace(_SHIELD, "", when, mode) for mode in ("key", "value"))


def _assignments(label: str, ending: str) -> Iterator[str]:
    """Each has the group `key`, which stays, and may have `q`, the quote that the marker needs to be valid JSON."""
    key = (
        rf"""{ending}(?:{assignments.NAMED_VALUE}|(?:{assignments.QUOTE}|`|%22)?\]?[ \t]*{assignments.SEPARATOR})\s*"""
    )
    pair = rf"""(?:[\[,]\s*\[|\()b?\\*["'][\w.-]*{ending}\\*["'],\s*"""
    opening = rf"(?:{key}|{pair}|--[\w-]*{ending} +)(?:[bru]|[A-Za-z]+\()?"
    yield rf"""(?P<key>{opening}")(?:[^"\\]|\\.)*"""
    yield rf"""(?P<key>{opening}\\+")(?:[^"\\]|\\+[^"\\]|\\\\\\")*"""
    yield rf"""(?P<key>{opening}\\*')(?:[^'"\\]|\\+[^'\\]|''|"[^,:\]}}])*"""
    yield rf"""(?P<key>{ending}(?P<q>{assignments.QUOTE})\s*:\s*)(?:{_CONTAINER}|[\w.+-]+)"""
    if label in ("phone", "card", "ssn"):
        yield rf"(?P<key>{ending}[ \t]*{assignments.SEPARATOR}\s*)\+?[\d(][\d ().x-]*\d"
        return
    line = "" if label in ("authorization", "cookie") else r"(?:(?m:^)|\\n)[ \t]*[\w.-]*"
    yield rf"""(?P<key>{line}{ending}:[ \t]*)[^\s"'\\\[][^\r\n"'\\]*"""
    bare = rf"""{ending}[ \t]*{assignments.SEPARATOR}[ \t]*|--[\w-]*{ending} +|<[\w.-]*{ending}>"""
    yield rf"""(?P<key>{bare})[^\s"'\\&<=>\[(][^\s"'\\&<]*"""
    yield rf"""(?P<key>(?i:insert\s+into)\s+[^\s(]+\s*\([^()]*{ending}[^()]*\)\s*(?i:values)\s*)(?:[^;"\\]|\\[^"\\])+"""
