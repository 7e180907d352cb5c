"""Stand-ins for text that is not known until a call runs.

They are characters from Unicode's private use area. As part of a string they pass through variables, pipes and nested
quoting as the real text would, so that a secret or a download can be followed to where it ends up.
"""

import re

UNREAD = "\ue000"
_SECRET, _DOWNLOAD, _END, _SPACE = "\ue001", "\ue002", "\ue003", "\ue004"
_NAMED = re.compile(f"([{_SECRET}{_DOWNLOAD}])([^{_SECRET}{_DOWNLOAD}{_END}]{{0,200}}){_END}")
_NOT_IN_A_WORD = re.compile(r"[^\w./~:@-]")
_ANY = re.compile(f"[{UNREAD}{_SECRET}{_DOWNLOAD}]")


def secret(name: str) -> str:
    return _named(_SECRET, name)


def download(url: str) -> str:
    return _named(_DOWNLOAD, url)


def _named(kind: str, name: str) -> str:
    return f"{kind}{_NOT_IN_A_WORD.sub(_SPACE, name[:200])}{_END}"


def secrets_in(text: str) -> list[str]:
    return _names(_SECRET, text)


def downloads_in(text: str) -> list[str]:
    return _names(_DOWNLOAD, text)


def _names(kind: str, text: str) -> list[str]:
    found = _NAMED.findall(text) if kind in text else []
    return [name.replace(_SPACE, " ").strip() for each, name in found if each == kind]


def is_known(text: str) -> bool:
    return text.isascii() or not _ANY.search(text)


def transformed(text: str) -> str:
    """What a filter makes of the text: something unknown, from the same sources."""
    return "".join(dict.fromkeys(found[0] for found in _NAMED.finditer(text))) or UNREAD


def shown(text: str) -> str:
    return text if text.isascii() else _NAMED.sub("…", text).replace(UNREAD, "…")
