"""Which findings of one rule, agent and tool are alike."""

import re
from hashlib import sha256

from spanledger.model.event import Event
from spanledger.model.verdict import Signal

_VARYING = re.compile(r"\b(?=[a-f-]{0,35}\d)[0-9a-f][0-9a-f-]{6,}\b|\d+")


def target_of(event: Event) -> tuple[str, str]:
    """A pattern with `#` for numbers and ids, and its hash; or nothing where the tool's name says enough.

    Of a shell or a database it does not: whoever resolves one deletion there must not resolve all. For the same
    reason the sign is not `*`, or a glob would be like any one file that it takes in.
    """
    if event.risk != "high" or Signal.ARGUMENTS not in event.signals or not event.target:
        return "", ""
    pattern = _VARYING.sub("#", event.target)
    return pattern, sha256(f"{event.effect.partition(',')[0]} {pattern}".encode(errors="replace")).hexdigest()[:12]
