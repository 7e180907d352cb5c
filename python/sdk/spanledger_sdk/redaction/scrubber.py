"""Turns a value into what may be kept of it: binary data out, redacted, in the content mode, cut to size."""

import base64
import binascii
import hmac
import json
import re
from collections.abc import Callable

from spanledger_sdk.redaction import json_text, markers
from spanledger_sdk.redaction.patterns import compile_linear
from spanledger_sdk.redaction.policy import Policy
from spanledger_sdk.redaction.redactor import Redactor

MAX_NAME_BYTES = 256
MIN_BARE_BASE64 = 4096
_MIN_SCANNED = 128 << 10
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
    """Thread-safe. Digests are keyed, so that nobody without `digest_key` can test guesses against them."""

    def __init__(self, policy: Policy, digest_key: bytes) -> None:
        self.policy = policy
        self.redactor = Redactor(policy)
        self._credentials = Redactor(policy, personal_data=False)
        self._digest_key = digest_key
        self._data_uri = compile_linear(_DATA_URI)
        self._scanned = max(_MIN_SCANNED, 4 * policy.max_value_bytes)

    def digest(self, text: str) -> str:
        return hmac.digest(self._digest_key, text.encode(errors="replace"), "sha256")[:16].hex()

    def content(self, text: str, key: str = "") -> str:
        """Parameters, results, prompts and the like, in the policy's content mode."""
        if not text or self.policy.content == "redacted":
            return self.text(text, key)
        if self.policy.content == "none":
            return ""
        return self._cut(self.redactor.redact(self._shape(text)), text, self.policy.max_value_bytes)

    def attribute(self, text: str, key: str) -> str:
        """Any attribute may hold content, but for those known not to."""
        return (self.text if _TECHNICAL_KEY.fullmatch(key) else self.content)(text, key)

    def text(self, text: str, key: str = "") -> str:
        """Redacted and cut, whatever the content mode."""
        return self._guarded(self.redactor.redact, text, key, self.policy.max_value_bytes)

    def masked(self, text: str) -> str:
        """Redacted as far as it can be scanned, and not cut short of that."""
        return self._guarded(self.redactor.redact, text, "", 8 * self._scanned)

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
        before, bracket, after = masked.rpartition("]")
        return f"{before} digest={self.digest(text)}{bracket}{after}" if bracket else masked

    def _guarded(self, redact: Callable[[str, str], str], text: str, key: str, limit: int) -> str:
        try:
            plain = self._without_binary(text)
            masked = redact(plain[: self._scanned], key)
            if len(plain) > self._scanned and not markers.MARKER.fullmatch(masked):
                return self._cut(masked[:-_UNSAFE_TAIL], text, limit, always=True)
            return self._cut(masked, text, limit)
        except (MemoryError, RecursionError):
            return markers.withheld(f"unscannable {self._facts(text)}")

    def _facts(self, text: str) -> str:
        return f"size={len(text.encode(errors='replace'))} digest={self.digest(text)}"

    def _cut(self, masked: str, original: str, limit: int, always: bool = False) -> str:
        if not always and (len(masked) * 4 <= limit or len(masked.encode()) <= limit):
            return masked
        marker = f"{markers.CUT}{self._facts(original)}]"
        room = limit - len(marker)
        head = masked[:room].encode()[:room].decode(errors="ignore")
        if json_text.looks_like_json(head):
            # Closing brackets take room too, and only a try tells how much.
            for _ in range(3):
                closed = json_text.close(head, marker)
                excess = len(closed.encode()) - limit
                if excess <= 0:
                    return closed
                head = head[: -excess - 8]
            return json_text.encode(marker)
        return head + marker

    def _without_binary(self, text: str) -> str:
        if ";base64," in text:
            pieces, done = [], 0
            for found in self._data_uri.finditer(text):
                run = _BASE64_RUN.match(text, found.end())
                if run and found.start() >= done:
                    pieces += [text[done : found.start()], self._binary(run[0], found[1])]
                    done = run.end()
            text = "".join(pieces) + text[done:]
        if len(text) >= MIN_BARE_BASE64:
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
            value = json.loads(text) if len(text) <= self._scanned else None
            if isinstance(value, dict) and "types" in value and str(value.get("shape")).startswith(markers.SHAPE):
                return json.dumps({"shape": str(value["shape"])[:80], "types": _types(value["types"])})
            if isinstance(value, dict | list):
                return json.dumps({"shape": f"{markers.SHAPE}json {self._facts(text)}]", "types": _types(value)})
        except (ValueError, RecursionError):
            pass
        return text if markers.MARKER.fullmatch(text) else f"{markers.SHAPE}text {self._facts(text)}]"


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
