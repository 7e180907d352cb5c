"""Which findings of one rule, agent and tool are alike."""

import re
from collections.abc import Iterable
from hashlib import sha256

from spanledger.effects.classifier import Classifier
from spanledger.model.event import Event
from spanledger.model.masked_values import tagged
from spanledger.model.verdict import Signal
from spanledger_sdk.redaction import markers

_PLACE_OR_MARKER = rf"{markers.MARKER.pattern}|://[^/\s\"']{{1,255}}|\b\d{{1,3}}(?:\.\d{{1,3}}){{3}}\b"
_VARYING = re.compile(rf"(?P<kept>{_PLACE_OR_MARKER})|\b(?=[a-f-]{{0,35}}\d)[0-9a-f][0-9a-f-]{{6,}}\b|\d+")


def target_of(evidence: Iterable[Event], classifier: Classifier) -> tuple[str, str]:
    """A target to show, and the hash that like findings share; or nothing where the tool's name says enough.

    Of a shell or a database it does not: whoever mutes one deletion there must not mute all. The hash is of the whole
    of each call, as a target leaves out the host, and all else that the same command did.
    """
    calls = [event for event in evidence if _goes_by_its_arguments(event)]
    if not calls:
        return "", ""
    shapes = sorted({_pattern(_whole(call, classifier)) for call in calls})
    key = sha256("\0".join(shapes).encode(errors="replace")).hexdigest()[:12]
    return _pattern(calls[0].target) or "something unnamed", key


def _goes_by_its_arguments(event: Event) -> bool:
    matters = event.risk == "high" or Signal.OUTBOUND in event.signals
    return matters and Signal.ARGUMENTS in event.signals and bool(event.target or event.parameters)


def _whole(call: Event, classifier: Classifier) -> str:
    """With the verdict, which knows of what was cut or withheld."""
    text = tagged(call)
    return f"{call.effect} {call.target} {text if markers.CUT in text else classifier.what_matters(text)}"


def _pattern(text: str) -> str:
    """With `#` for numbers and ids. With `*`, a glob would be like any one file that it takes in."""
    return _VARYING.sub(lambda found: found["kept"] or "#", text)
