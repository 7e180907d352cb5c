"""What a user can change about redaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

ContentMode = Literal["redacted", "shape", "none"]


class PolicyError(ValueError):
    """The policy cannot be used, for the reason given."""


@dataclass(frozen=True)
class Policy:
    """Additions to, and exemptions from, the built-in redaction."""

    content: ContentMode = "redacted"
    """`redacted` keeps text; `shape` keeps types, sizes and a digest; `none` keeps no content."""

    max_value_bytes: int = 8192
    """A value is cut to this size after redaction."""

    keys: Sequence[str] = ()
    """More keys whose values are masked. Case and separators are ignored, and `*` matches anything."""

    patterns: Mapping[str, str] = field(default_factory=dict)
    """More things to mask: marker label to RE2 pattern."""

    allow_keys: Sequence[str] = ()
    """Keys whose text values are left as they are, written like `keys`."""

    allow_patterns: Sequence[str] = ()
    """RE2 patterns. A value that would be masked is kept if one of them matches all of it."""

    show_domains: bool = False
    """Whether the domain of a masked e-mail address is kept beside its digest."""

    def __post_init__(self) -> None:
        if self.content not in ("redacted", "shape", "none"):
            raise PolicyError(f"content must be redacted, shape or none, not {self.content!r}")
        if self.max_value_bytes < 256:
            raise PolicyError("max_value_bytes must be at least 256, to leave room for the marker of a cut")
        for label in self.patterns:
            if not (label.isascii() and label.isidentifier()):
                raise PolicyError(f"the pattern name {label!r} may hold only letters, digits and underscores")
