"""Splits text into terms, so that a value is found however it is spelt, and never inside a longer one.

An address, a path or a masked value is one term: `https://www.Example.com/a/` is `example.com/a`.
"""

import re
import unicodedata
from collections.abc import Iterator

from spanledger_sdk.redaction import digests

MASKED = "[redacted:"
_LETTER = r"[^\W\u0e00-\u0e7f\u2e80-\ud7ff]"
"""Scripts that put no spaces between words are read a character at a time."""
_TERM = re.compile(
    r"(?:[a-z]{2,12}://)?(?:www\.)?("
    r"\[redacted:\w++(?: digest=\w++)?(?: value=[\w.]++)?"
    r"|[a-z]{2}\d\d(?: (?=[a-z]{0,4}+ ?\d)[a-z\d]{4}\b){2,7}(?: \d{1,3}\b)?"
    rf"|{_LETTER}++(?:(?:[-.@/\\+%]|/[.~@#]{{1,2}}/?|:(?=\d++/)){_LETTER}++)*+"
    r"|#(?=\d)|\w)"
    r"(?:~[\w.+-]++\])?"
)
_IN_ANY_CASE = re.compile(_TERM.pattern, re.IGNORECASE)
_GROUPED = re.compile(r"[a-z]{2}\d\d .*|(?!\d{4}-\d\d?-\d\d?$|\d\d?-\d\d?-\d{4}$)\d[\d-]{7,}")
"""An account in groups, and no date."""
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_TAGS = {code: code - 0xE0000 for code in range(0xE0020, 0xE007F)}
"""Unicode's tag characters, which no screen shows and a model reads as ASCII."""
_GLUED = re.compile(r"\.(?<=[a-z\d]\.)(?=[A-Z][a-z]++,? [a-z])")
_FILE_ENDINGS = (
    "py|js|jsx|ts|tsx|go|rs|rb|c|h|cc|cpp|java|kt|cs|php|sh|md|rst|txt|json|jsonl|ya?ml|toml|ini|cfg|conf|lock|log|"
    "csv|tsv|xml|html?|css|pdf|docx?|xlsx?|pptx?|png|jpe?g|gif|svg|zip|gz|tar|sql|env|tf|mod|sum|bak|tmp|pem|key"
)
_HOST = re.compile(rf"(?:[\w-]++\.)++(?!(?:{_FILE_ENDINGS})(?:$|[/:]))(?:[a-z]{{2,12}}|\d++)(?=$|[/:])")
_ACCOUNT = re.compile(r"[a-z]{2}\d\d[a-z\d]{10,30}|\d{8,24}|0x[\da-f]{40}|(?:bc1|[13])[a-z\d]{25,60}")
_UNMASKED = {
    "phone": r"\d{7,15}",
    "card": r"\d{13,19}",
    "iban": r"[a-z]{2}\d\d[a-z\d]{10,30}",
    "ip": r"\d+(?:\.\d+){3}",
}
_MAX_TAILS = 6


def legible(text: str) -> str:
    """As a model reads it: with nothing invisible, and with a space after a sentence that ran into the next."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text).translate(_TAGS))
    return _GLUED.sub(". ", text)


def terms_of(text: str) -> list[str]:
    return [term if term.isalnum() else _one_spelling(term) for term in _TERM.findall(text.lower())]


def placed_terms(text: str) -> Iterator[tuple[str, int, int]]:
    """Each term with its start and end."""
    for found in _IN_ANY_CASE.finditer(text):
        term, end = _one_spelling(found[1].lower()), found.end()
        yield term, found.start(), end + (term.startswith(MASKED) and text[end : end + 1] == "]")


def _one_spelling(term: str) -> str:
    if term.startswith(MASKED):
        label, _, entry = term.partition(" value=")
        return MASKED + entry if entry else label.partition(" ")[0]
    if _GROUPED.fullmatch(term):
        return term.replace(" ", "").replace("-", "")
    return term.replace("\\", "/")


def of_entry(entry: str) -> str:
    """The term of a masked value, from its entry in `masked_values`."""
    return MASKED + entry.partition("~")[0]


def label_of(term: str) -> str:
    """`email` for a masked address, and nothing for a term that is not masked."""
    return term[len(MASKED) :].partition(".")[0] if term.startswith(MASKED) else ""


def labels_like(term: str) -> list[str]:
    """What it may be masked as elsewhere. A bare number is masked only where its key or its context says what it is."""
    return [label for label, pattern in _UNMASKED.items() if re.fullmatch(pattern, term)]


def key_of(term: str) -> str:
    """The id of the key under which a masked value has its digest, if it has one."""
    return term.partition(".")[2].partition(".")[0]


def host_of(term: str) -> str:
    found = _HOST.match(term, term.partition("/")[0].rfind("@") + 1) if "." in term else None
    return found[0] if found and not found[0].replace(".", "").isdigit() and not label_of(term) else ""


def site_of(host: str) -> str:
    """`example.com` for `docs.example.com`, and `example.co.uk` for `www2.example.co.uk`."""
    labels = host.split(".")
    return ".".join(labels[-3 if len(labels) > 2 and len(labels[-1]) == 2 and len(labels[-2]) < 4 else -2 :])


def is_account(term: str) -> bool:
    return _ACCOUNT.fullmatch(term) is not None


def is_address(term: str) -> bool:
    """Somewhere that data or money can go."""
    if term.isalpha():
        return False
    return label_of(term) in digests.LABELS or is_account(term) or bool(host_of(term))


def tails_of(term: str) -> list[str]:
    """`b/c.py` and `c.py` for `a/b/c.py`. A last part that is a plain word says too little."""
    parts = term.rsplit("/", _MAX_TAILS)
    return [tail for start in range(1, len(parts)) if not (tail := "/".join(parts[start:])).isalnum()]


def within(term: str) -> list[str]:
    """What else a term mentions: a URL its host, a masked value its kind, and a path the shorter ways to write it."""
    if term.startswith(MASKED):
        return [some(label_of(term))]
    if "/" not in term:
        return []
    return [*filter(None, [host_of(term)]), *map(as_tail, tails_of(term))]


def as_tail(term: str) -> str:
    return f"/{term}"


def some(label: str) -> str:
    """Stands for any masked value of that kind."""
    return f"[any:{label}"
