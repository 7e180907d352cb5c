"""Methods of SDKs and ORMs, which are judged by their names and by what they are called on."""

import re

from spanledger.effects import marks, network, records
from spanledger.effects.knowledge import words_of
from spanledger.effects.languages.code_values import Call, Thing, plain
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import Reading
from spanledger.effects.records import Reach
from spanledger.effects.verbs import verbs_in


def read_method(reading: Reading, called: Call) -> bool:
    """A method of some SDK or ORM. Returns whether its name told anything."""
    chain, code = called.function.chain, reading.knowledge.code
    name = words_of(chain[-1])
    owners = [word for each in chain[:-1] for word in words_of(each)]
    if chain[0] in code["inert_modules"] or not (kinds := verbs_in(reading.knowledge, name)):
        return False
    is_sdk = not code["sdks"].isdisjoint(owners) or name[-1] == "command"
    texts = [text for text in called.function.texts if text != marks.UNREAD]
    with reading.within(reading.stage_of(texts)):
        if _on_records(reading, called, name, owners):
            return True
        if (
            not is_sdk
            and (len(name) == 1 or kinds == ["read"])
            and not (name[0] in code["final"] and _is_store(reading, chain, owners))
        ):
            return False
        targets = [each for each in called.arguments if isinstance(each, str)]
        nouns = [word for word in owners if word not in reading.knowledge.verbs][-3:]
        options = network.options_of(plain(called.options))
        named = targets or [value for values in options.values() for value in values] or texts[::-1]
        label = " ".join([*(name[1:] or nouns[-1:]), *named[:1]])
        grade(Operation(reading, Source.PLATFORM if is_sdk else Source.GUESS, [*nouns, *name], label, targets, options))
    return True


def _is_store(reading: Reading, chain: tuple[str, ...], owners: list[str]) -> bool:
    """Or a model's class, as in `User.truncate()`."""
    return (len(chain) == 2 and chain[0].istitle()) or not reading.knowledge.code["stores"].isdisjoint(owners)


def _on_records(reading: Reading, called: Call, name: tuple[str, ...], owners: list[str]) -> bool:
    """`User.objects.all().delete()`, `db.users.deleteMany({})`, `session.query(Order).update(…)` and their like."""
    function, code = called.function, reading.knowledge.code
    says_how_many = name[1:] in (("many",), ("all",), ("one",))
    is_query = not code["queries"].isdisjoint(owners) or (name == ("remove",) and owners[:1] == ["db"])
    if name[0] not in ("delete", "destroy", "remove", "update", "del") or not (
        says_how_many or (is_query and len(name) == 1)
    ):
        return False
    table = _table(reading, function)
    if name[1:] == ("one",):
        reach = Reach.FEW
    elif function.reach is not None:
        reach = function.reach
    elif name[0] == "update" and name[1:] != ("many",):
        reach = Reach.ALL
    else:
        reach = records.reach_of(
            plain(called.arguments[0] if called.arguments else called.keywords.get("filter", called.keywords))
        )
    if "bucket" in owners:
        reading.destroy(f"objects in {table}")
    elif name[0] == "update":
        values = network.options_of(plain(called.options))
        records.update(reading, table, reach, [(key, value) for key in values for value in values[key]])
    else:
        records.delete(reading, table, reach)
    return True


def _table(reading: Reading, function: Thing) -> str:
    code = reading.knowledge.code
    named = [text for text in function.texts if re.fullmatch(r"[\w.-]{3,}", text)]
    parts = [
        each for each in function.chain[:-1] if each.lower() not in code["queries"] | code["stores"] | code["filters"]
    ]
    is_named = not {"table", "collection", "bucket", "from", "getcollection"}.isdisjoint(map(str.lower, function.chain))
    return named[-1] if named and is_named else parts[-1] if parts else "a table"
