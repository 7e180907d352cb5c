"""JSON as a stream of tokens.

Nothing is parsed and written again, so numbers, spacing and repeated keys stay as they came, any depth is
fine, and text that was cut short still works. The patterns are possessive, so they never back up.
"""

import json
import re

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_OPEN_STRING = r'"(?:[^"\\]++|\\.)*+\\?\Z'
_SCALAR = r"(?:-?\d++(?:\.\d++)?+(?:[eE][+-]?\d++)?+|true|false|null|NaN|-?Infinity)"
_JSON = re.compile(
    rf"\s*+(?=[\[{{\"])(?:(?:{_STRING}(?=\s*+(?:[,:\]}}]|\Z))|{_SCALAR}(?=\s*+(?:[,\]}}]|\Z)))|[\s\[\]{{}},:]++)*+"
    rf"(?:{_OPEN_STRING}|[a-z.+-]{{0,4}}\Z)",
    re.DOTALL,
)
_decode_at = json.JSONDecoder(strict=False, parse_float=str, parse_int=str, parse_constant=str).raw_decode

TOKEN = re.compile(rf"({_STRING}|{_OPEN_STRING})(\s*+:\s*+)?|({_SCALAR})|[\[\]{{}}]", re.DOTALL)
"""Group 1 is a string, which is a key if group 2 is set. Group 3 is another scalar. The rest are brackets."""


def looks_like_json(text: str) -> bool:
    return _JSON.match(text) is not None


def end_of_value(text: str, start: int) -> int | None:
    """Quick, but None unless the value at `start` is whole and valid."""
    try:
        return _decode_at(text, start)[1]
    except (ValueError, RecursionError):
        return None


def end_of_container(text: str, start: int) -> int:
    """Of the object or array at `start`."""
    depth = 0
    for token in TOKEN.finditer(text, start):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth == 0:
            return token.end()
    return len(text)


def decode(token: str) -> str:
    if "\\" not in token:
        return token[1:].removesuffix('"')
    for candidate in (token, token + '"'):
        try:
            return str(json.loads(candidate, strict=False)).encode(errors="replace").decode()
        except ValueError:
            continue
    return token[1:].removesuffix('"')


def strings_in(array: str) -> list[str]:
    return [decode(string) for string, _, _ in TOKEN.findall(array) if string]


def encode(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)


def close(prefix: str, marker: str) -> str:
    """Make the start of a JSON text valid again, with `marker` where the rest was."""
    closers: list[str] = []
    end, ending = 0, encode(marker)
    for token in TOKEN.finditer(prefix):
        word, in_object = token[0], closers[-1:] == ["}"]
        if token[2]:
            end, ending = token.end(), encode(marker)
        elif token.end() == len(prefix) and word not in "[]{}":
            if token[1] and (not in_object or prefix[: token.start()].rstrip().endswith(":")):
                kept = decode(re.sub(r"\\(?:u[0-9a-fA-F]{0,3})?\Z", "", word))
                end, ending = token.start(), encode(kept + marker)
        else:
            if word in "[{":
                closers.append("]" if word == "[" else "}")
            elif word in "]}" and closers:
                closers.pop()
            entry = f'"…":{encode(marker)}' if closers[-1:] == ["}"] else encode(marker)
            end, ending = token.end(), entry if word in "[{" else "," + entry
    return prefix[:end] + ending + "".join(reversed(closers))
