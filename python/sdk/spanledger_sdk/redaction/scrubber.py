"""Turns a value into what may be kept of it: binary data out, redacted, in the content mode, cut to size."""

import base64
import binascii
import hmac
import json
import re
from collections.abc import Callable

from spanledger_sdk.redaction import digests, json_text, markers, truncation
from spanledger_sdk.redaction.patterns import compile_linear
from spanledger_sdk.redaction.policy import Policy
from spanledger_sdk.redaction.redactor import Redactor

MAX_NAME_BYTES = 256
MIN_BARE_BASE64 = 4096
MAX_SCANNED = 16 << 20
"""Of a longer value only the start is scanned and kept."""
_START_SCANNED = 128 << 10
_UNSAFE_TAIL = 4096
"""Where scanning stops early, this much of the end is dropped: it could hold the first half of a secret."""

_DATA_URI = r"data:([\w.+-]{1,30}/[\w.+-]{1,80})?(?:;[\w=.-]+)*;base64,"
_BASE64_RUN = re.compile(r"(?:[A-Za-z0-9+/_-]++|\\/)*+={0,2}")
_BARE_BASE64 = re.compile(rf"(?:(?<![\w+/\\-])|(?<=\\n))[A-Za-z0-9+/_-]{{{MIN_BARE_BASE64},}}+={{0,2}}")
_MAGIC = {
    b"\x89PNG": "image/png",
    b"\xff\xd8\xff": "image/jpeg",
    b"GIF8": "image/gif",
    b"%PDF": "application/pdf",
    b"PK\x03\x04": "application/zip",
}
_TECHNICAL_KEY = re.compile(
    r"(?:gen_ai\.(?:operation|request|response|usage|provider)|server|rpc|mcp\.(?:method|protocol))\..*"
    r"|(?:gen_ai\.(?:tool|agent|workflow)|agent\.tool|agent|tool|ai\.toolCall|event|traceloop\.entity)\.name"
    r"|(?:gen_ai\.(?:tool\.call|agent|conversation)|agent|session|user|tenant|ai\.(?:toolCall|model|response))\.id"
    r"|(?:agent|audit)\.(?:\w+_id|version|event_type|tool_name|status|approver\w*|error_type|fingerprint|anomaly_score)"
    r"|\w+\.span\.kind|gen_ai\.(?:system|tool\.status)|llm\.(?:model_name|provider|system|request\.type)|ai\.operationId"
    r"|(?:error|exception)\.type|otel\.(?:trace|span)_id|http\.(?:request\.method|route)"
)
_UNKNOWN_TYPE = "application/octet-stream"


def binary_as_text(data: bytes) -> str:
    """Bytes as text that can be scanned, or else as a data URI, which `Scrubber` replaces by a marker."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return f"data:;base64,{base64.b64encode(data).decode()}"


class Scrubber:
    """Thread-safe. Digests are keyed, so that nobody without `digest_key` can test guesses against them.

    With `tagged`, what it returns has to go through `digests.detach` before it is stored or sent.
    """

    def __init__(self, policy: Policy, digest_key: bytes, tagged: bool = False) -> None:
        self.policy = policy
        self.redactor = Redactor(policy, value_key=digests.ValueKey(digest_key) if tagged else None)
        self._credentials = Redactor(policy, personal_data=False)
        self._digest_key, self._is_tagged = digest_key, tagged
        self._data_uri = compile_linear(_DATA_URI)
        self._start_scanned = max(_START_SCANNED, 4 * policy.max_value_bytes)

    def tagging(self) -> "Scrubber":
        return Scrubber(self.policy, self._digest_key, tagged=True)

    def digest(self, text: str, purpose: str = "") -> str:
        """One for a `purpose` cannot be had by sending that text and reading its marker."""
        return hmac.digest(self._digest_key + purpose.encode(), text.encode(errors="replace"), "sha256")[:16].hex()

    def content(self, text: str, key: str = "") -> str:
        """Parameters, results, prompts and the like, in the policy's content mode."""
        if not text or self.policy.content == "redacted":
            return self.text(text, key)
        if self.policy.content == "none":
            return ""
        return digests.plain(self._cut(self.redactor.redact(self._shape(text)), self.policy.max_value_bytes))

    def attribute(self, text: str, key: str) -> str:
        """Any attribute may hold content, but for those known not to."""
        return (self.text if _TECHNICAL_KEY.fullmatch(key) else self.content)(text, key)

    def text(self, text: str, key: str = "") -> str:
        """Redacted and cut, whatever the content mode."""
        return self._guarded(self.redactor.redact, text, key, self.policy.max_value_bytes)

    def name(self, text: str) -> str:
        """The name of a span, a tool or a model."""
        return self._guarded(self.redactor.redact, text, "", MAX_NAME_BYTES)

    def approver(self, text: str) -> str:
        return self._guarded(self._credentials.redact, text, "", MAX_NAME_BYTES)

    def identifier(self, text: str) -> str:
        """A session, tenant or user. Where it is masked a digest is added, so that two people stay two."""
        masked = self.name(text)
        if masked == text or markers.CUT in masked:
            return masked
        plain, entries = digests.detach(masked)
        before, bracket, after = plain.rpartition("]")
        return digests.attach(f"{before} digest={self.digest(text)}]{after}", entries) if bracket else masked

    def whole(self, text: str, key: str = "") -> str:
        """Redacted, and cut only if it is too long to be scanned."""
        return self._guarded(self.redactor.redact, text, key, None)

    def cut(self, whole: str) -> str:
        """What `text` gives, from what `whole` gave."""
        return self._cut(whole, self.policy.max_value_bytes)

    def _guarded(self, redact: Callable[[str, str], str], text: str, key: str, limit: int | None) -> str:
        try:
            plain = self._without_binary(text)
            if len(plain) <= MAX_SCANNED:
                masked = redact(plain, key)
                return masked if limit is None else self._cut(masked, limit)
            masked = redact(plain[: self._start_scanned], key)
            return masked if markers.MARKER.fullmatch(masked) else self._only_start(masked, text, limit)
        except (MemoryError, RecursionError):
            return markers.withheld(f"unscannable {self._facts(text)}")

    def _only_start(self, masked: str, original: str, limit: int | None) -> str:
        """The end of what was too long to scan is not kept: what makes it a secret may lie anywhere before it."""
        marker, start = f"{markers.CUT}{self._facts(original)}]", masked[:-_UNSAFE_TAIL]
        closed = json_text.close(start, marker) if json_text.looks_like_json(start) else start + marker
        return closed if limit is None else self._cut(closed, limit, marker)

    def _cut(self, masked: str, limit: int, only_start: str = "") -> str:
        kept = truncation.cut(masked, limit, self.digest, only_start)
        return kept if self._is_tagged else digests.plain(kept)

    def _facts(self, text: str) -> str:
        return f"size={truncation.size(digests.plain(text))} digest={self.digest(text)}"

    def _without_binary(self, text: str) -> str:
        if ";base64," in text:
            pieces, done = [], 0
            for found in self._data_uri.finditer(text):
                run = _BASE64_RUN.match(text, found.end())
                if run and found.start() >= done:
                    pieces += [text[done : found.start()], self._binary(run[0], found[1])]
                    done = run.end()
            text = "".join(pieces) + text[done:]
        if _may_hold_a_long_word(text):
            text = _BARE_BASE64.sub(self._if_binary, text)
        return text

    def _if_binary(self, run: re.Match[str]) -> str:
        sample = run[0][:512]
        mixed = len(set(sample)) > 40 or _media_type(sample) != _UNKNOWN_TYPE
        return self._binary(run[0], None) if mixed else run[0]

    def _binary(self, encoded: str, media_type: str | None) -> str:
        size = (len(encoded.rstrip("=")) - encoded.count("\\")) * 3 // 4
        return f"{markers.BINARY}{media_type or _media_type(encoded)} size={size} digest={self.digest(encoded)}]"

    def _shape(self, text: str) -> str:
        """JSON keeps its keys, with a type in place of each value."""
        try:
            value = json.loads(text) if len(text) <= self._start_scanned else None
            if isinstance(value, dict) and "types" in value and str(value.get("shape")).startswith(markers.SHAPE):
                return json.dumps({"shape": str(value["shape"])[:80], "types": _types(value["types"])})
            if isinstance(value, dict | list):
                return json.dumps({"shape": f"{markers.SHAPE}json {self._facts(text)}]", "types": _types(value)})
        except (ValueError, RecursionError):
            pass
        return text if markers.MARKER.fullmatch(text) else f"{markers.SHAPE}text {self._facts(text)}]"


def _may_hold_a_long_word(text: str) -> bool:
    """One of `MIN_BARE_BASE64` characters covers a whole block of half that size."""
    half = MIN_BARE_BASE64 // 2
    blocks = range(0, len(text) - half + 1, half) if len(text) >= MIN_BARE_BASE64 else ()
    return any(text.find(" ", start, start + half) < 0 for start in blocks)


def _types(value: object) -> object:
    if isinstance(value, dict):
        return {key: _types(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_types(item) for item in value[:1]]
    if value in ("string", "number", "boolean", "null"):
        return value
    return {str: "string", bool: "boolean", int: "number", float: "number"}.get(type(value), "null")


def _media_type(encoded: str) -> str:
    try:
        head = base64.b64decode(encoded[:16].replace("\\", "")[:12])
    except binascii.Error:
        return _UNKNOWN_TYPE
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), _UNKNOWN_TYPE)
