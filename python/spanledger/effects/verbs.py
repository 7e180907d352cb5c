"""Finds the verb in a name."""

from collections.abc import Sequence

from spanledger.effects.knowledge import Knowledge


def verbs_in(knowledge: Knowledge, words: Sequence[str]) -> list[str]:
    """The kind of each clause's verb: `search_and_delete` has two, and `list_delete_requests` has one."""
    verbs, joiners = [""], knowledge.words["joiners"]
    for place, word in enumerate(words):
        if word in joiners and verbs[-1] != "drag":
            verbs.append("")
        elif word in knowledge.verbs:
            is_first, is_last = verbs[-1] == words[0], place == len(words) - 1
            if not verbs[-1] or _gives_way(knowledge, verbs[-1], word, holds=is_first and not is_last):
                verbs[-1] = word
    return [knowledge.verbs[verb] for verb in verbs if verb]


def _gives_way(knowledge: Knowledge, earlier: str, later: str, holds: bool) -> bool:
    """Whether the earlier word turns out to be a noun. `holds`: it opens a name that the later does not end."""
    if earlier not in knowledge.also_nouns or (holds and earlier in knowledge.words["opening_reads"]):
        return False
    takes_an_object, kind = knowledge.words["transitive"], knowledge.verbs[later]
    if earlier in takes_an_object:
        # `update_list`, `set_status`
        return later not in knowledge.also_nouns and kind != "read"
    if later not in knowledge.also_nouns:
        return True
    # `refund_status` and `status_update`, but not `search_email`
    return kind == "read" or (later in takes_an_object and kind == "change")
