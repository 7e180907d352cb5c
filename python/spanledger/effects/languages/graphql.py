"""GraphQL: a query reads, and a mutation is graded by the names of its fields."""

from graphql import GraphQLError, parse
from graphql.language import ast
from graphql.utilities import value_from_ast_untyped

from spanledger.effects import marks
from spanledger.effects.knowledge import words_of
from spanledger.effects.network import options_of
from spanledger.effects.operations import Operation, Source, grade
from spanledger.effects.reading import Reading
from spanledger.effects.verbs import verbs_in

_MAX_TOKENS = 5000


def read(reading: Reading, text: str) -> str:
    try:
        document = parse(text.replace(marks.UNREAD, "0"), no_location=True, max_tokens=_MAX_TOKENS)
    except GraphQLError:
        return reading.unknown("GraphQL that cannot be parsed")
    for definition in document.definitions:
        if isinstance(definition, ast.OperationDefinitionNode) and definition.operation is ast.OperationType.MUTATION:
            for field in definition.selection_set.selections:
                _mutation(reading, field)
    reading.add("read", "none")
    return marks.UNREAD


def _mutation(reading: Reading, field: ast.SelectionNode) -> None:
    if not isinstance(field, ast.FieldNode):
        reading.unknown("a mutation in a fragment")
        return
    name = field.name.value
    options = options_of({each.name.value: value_from_ast_untyped(each.value) for each in field.arguments or ()})
    words = words_of(name)
    is_verbal = verbs_in(reading.knowledge, words) not in ([], ["read"])
    things = " ".join(word for word in words if reading.knowledge.verbs.get(word) not in ("destroy", "remove"))
    label = " ".join([things, *options.get("id", ())[:1]])
    grade(Operation(reading, Source.TOOL, words if is_verbal else ("update", *words), label, options=options))
