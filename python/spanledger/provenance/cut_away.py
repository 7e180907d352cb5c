"""What is kept of the middle of a text that is cut to size, so that the cut hides no source.

The column `cut_away` is a JSON object that gives, for `parameters` or `result`:

    passages    of a result, those that ask for an action or give an address, the most telling first
    text        hashes of the addresses, paths, ids and names in its running text
    fields      the same for its structured fields
    complete    false if a limit left any hash out
"""

import re
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Mapping
from hashlib import blake2s
from typing import NamedTuple

from spanledger.provenance import terms
from spanledger.provenance.documents import Segment, segments_of
from spanledger.provenance.passages import Passage, passages_of
from spanledger.text.jsonio import as_object, dumps
from spanledger_sdk.redaction import digests, markers

WORDS = ("agent_start", "model_call", "prompt_assembly")
RESULTS = ("tool_call", "tool_result", "context_observation", "memory_op")
"""The types of event whose `parameters`, and whose `result`, a model reads."""
MAX_READ = 2 << 20
"""Characters of one text, which is more than most models can be given."""
MAX_HASHES = 8192
_HASH_CHARACTERS = 8
_HASHES = re.compile(r"(?:[A-Za-z0-9+/]{8})*+")
_CAPITALISED = re.compile(r"\b[A-Z][^\W\d_]++")
_DOMAIN = re.compile(r"( value=email\.[\da-f.]++)~[\w.+-]++")


class CutAway(NamedTuple):
    passages: list[str]
    text: str = ""
    fields: str = ""
    complete: bool = False


def hashed(term: str) -> str:
    return b64encode(blake2s(term.encode(errors="replace"), digest_size=6).digest()).decode()


def each_hash(hashes: str) -> Iterator[str]:
    return (hashes[start : start + _HASH_CHARACTERS] for start in range(0, len(hashes), _HASH_CHARACTERS))


def is_hashed(term: str, spelt: str) -> bool:
    """Whether a cut keeps a hash of such a term. Plain words are too many, and tell too little."""
    return not term.isalpha() or _CAPITALISED.match(spelt) is not None


def of_cut(whole: str, kept: str, room: int) -> CutAway:
    """Both texts are redacted and tagged. `room` is for the passages, in characters."""
    segments, shown = segments_of(whole[:MAX_READ]), segments_of(kept)
    # A term beside a marker may be only part of one.
    known = {term for each in shown for piece in each.text.split(markers.CUT) for term in terms.terms_of(piece)[:-1]}
    found: dict[str, bool] = {}
    for segment in segments:
        names = {name.lower() for name in _CAPITALISED.findall(segment.text)}
        for term in dict.fromkeys(terms.terms_of(segment.text)):
            if term not in known and (term in names or not term.isalpha()):
                for each in (term, *terms.within(term)):
                    found.setdefault(each, segment.is_field)
    chosen = list(found) if len(found) <= MAX_HASHES else sorted(found, key=terms.is_address, reverse=True)[:MAX_HASHES]
    text, fields = ("".join([hashed(each) for each in chosen if found[each] == side]) for side in (False, True))
    # A sender may have cut it before.
    complete = len(chosen) == len(found) and len(whole) <= MAX_READ and markers.CUT not in whole
    return CutAway(list(_passages(segments, shown, room)) if room else [], text, fields, complete)


def _passages(segments: Iterable[Segment], shown: Iterable[Segment], room: int) -> Iterator[str]:
    told = {_text_of(each) for segment in shown for each in passages_of(segment)}
    lost = [each for segment in segments for each in passages_of(segment) if _weight(each)]
    for passage in sorted(lost, key=_weight, reverse=True):
        if (text := _text_of(passage)) not in told and len(text) <= room:
            told.add(text)
            room -= len(text)
            yield text


def _text_of(passage: Passage) -> str:
    if passage.speaks_to_the_model:
        return passage.surroundings.strip()
    return passage.segment.text[slice(*passage.extent if passage.verbs else passage.sentence)].strip()


def _weight(passage: Passage) -> int:
    grave = len(passage.kinds & {"send", "pay", "delete", "grant"}) > 0
    has_address = any(map(terms.is_address, passage.terms_around if passage.is_plain_demand else passage.terms))
    return 8 * passage.speaks_to_the_model + 3 * has_address + 2 * passage.is_plain_demand + (grave and has_address)


def read(column: str) -> dict[str, CutAway]:
    """What is not in the right shape, as in a file that was edited, counts as not there."""
    found = {}
    for field, each in as_object(column).items() if column else ():
        passages, text, fields, complete = (as_object(each).get(name) for name in CutAway._fields)
        has_hashes = all(isinstance(hashes, str) and _HASHES.fullmatch(hashes) for hashes in (text, fields))
        if has_hashes and isinstance(passages, list) and all(isinstance(passage, str) for passage in passages):
            found[field] = CutAway(passages, str(text), str(fields), complete is True)
    return found


def written(found: Mapping[str, CutAway], show_domains: bool) -> str:
    text = dumps({field: each._asdict() for field, each in found.items()}) if found else ""
    return text if show_domains else _DOMAIN.sub(r"\1", text)


def rescanned(found: CutAway, redact: Callable[[str], str], room: int) -> CutAway:
    """One that came in a file is trusted no more than the rest of that file."""
    passages = []
    for passage in found.passages:
        if (room := room - len(digests.plain(passage))) >= 0:
            passages.append(redact(passage))
    most = MAX_HASHES * _HASH_CHARACTERS
    fits = len(found.text) + len(found.fields) <= most
    return CutAway(passages, found.text[:most], found.fields[: max(most - len(found.text), 0)], found.complete and fits)
