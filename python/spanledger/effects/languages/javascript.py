"""Walks JavaScript, as Node and the MongoDB shell run it. Every function in it counts as called."""

import re
from collections.abc import Callable

import tree_sitter_javascript
from tree_sitter import Node

from spanledger.effects import marks
from spanledger.effects.languages.code_values import Call, Thing, Value, item_of, member, module_of, text_of
from spanledger.effects.languages.functions import call
from spanledger.effects.languages.trees import Grammar
from spanledger.effects.reading import Reading

_GRAMMAR = Grammar(tree_sitter_javascript.language, b"_")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_BARE_METHOD = re.compile(r"(\.(?:delete|destroy|drop|truncate|flush)\w*+)!?(?!\s*\()")
_BARE_ARGUMENT = re.compile(r"\b(system|unlink|rmtree|rm_rf|rm_r) ++(\"[^\"]*+\"|'[^']*+')")


def read(reading: Reading, text: str) -> str:
    source = text.encode(errors="replace")
    root = _GRAMMAR.parse(source)
    if root.has_error:
        reading.unknown("code that cannot be parsed")
    _Code(reading, source).value(root)
    return marks.UNREAD


def read_similar(reading: Reading, text: str) -> str:
    """Ruby, PHP and Perl. A line of theirs is often JavaScript but for its signs. It may do more than that shows."""
    text = _BARE_METHOD.sub(r"\1()", text.replace("::", ".").replace("->", ".").replace("\\Models\\", "."))
    read(reading, _BARE_ARGUMENT.sub(r"\1(\2)", text))
    return reading.unknown("code in a language that is not read")


class _Code:
    def __init__(self, reading: Reading, source: bytes) -> None:
        self._reading, self._source = reading, source
        self._names: dict[str, Value] = {}
        self._item: Value = marks.UNREAD
        """What a callback gets: an item of the list whose method it is passed to."""

    def value(self, node: Node | None) -> Value:
        if node is None:
            return None
        self._reading.enter()
        value = _NODES.get(node.type, _Code._children)(self, node)
        self._reading.leave()
        return value

    def _text(self, node: Node | None) -> str:
        return self._source[node.start_byte : node.end_byte].decode(errors="replace") if node else ""

    def _field(self, node: Node, name: str) -> Value:
        return self.value(node.child_by_field_name(name))

    def _list(self, node: Node) -> list[Value]:
        return [self.value(child) for child in node.named_children if child.type != "comment"]

    def _children(self, node: Node) -> Value:
        values = self._list(node)
        return values[0] if len(values) == 1 else marks.UNREAD

    def _name(self, node: Node) -> Value:
        return self._names.get(self._text(node), Thing((self._text(node),)))

    def _bind(self, target: Node | None, value: Value) -> None:
        if target is not None and target.type in ("object_pattern", "named_imports"):
            for each in target.named_children:
                self._names[self._text(each)] = member(value, self._text(each))
        elif target is not None:
            self._names[self._text(target)] = value

    def _declare(self, node: Node) -> Value:
        self._bind(node.child_by_field_name("name"), self._field(node, "value"))

    def _import(self, node: Node) -> Value:
        module = module_of(text_of(self._field(node, "source")))
        for clause in node.named_children[:-1]:
            for each in clause.named_children:
                self._bind(
                    each.named_children[0] if each.type == "namespace_import" and each.named_children else each, module
                )

    def _loop(self, node: Node) -> Value:
        for item in item_of(self._field(node, "right")):
            self._bind(node.child_by_field_name("left"), item)
            self._field(node, "body")

    def _callback(self, node: Node) -> Value:
        several = node.child_by_field_name("parameters")
        first = next(iter(several.named_children), None) if several else node.child_by_field_name("parameter")
        self._bind(first, self._item)
        self._field(node, "body")
        return marks.UNREAD

    def _member(self, node: Node) -> Value:
        owner, index = self._field(node, "object"), node.child_by_field_name("index")
        name = text_of(self.value(index)) if index else self._text(node.child_by_field_name("property"))
        return member(owner, name)

    def _call(self, node: Node) -> Value:
        function = self._field(node, "function") or self._field(node, "constructor")
        self._item = (function.path or function) if isinstance(function, Thing) else marks.UNREAD
        given = self._field(node, "arguments")
        arguments = given if isinstance(given, list) else [] if given is None else [given]
        if not isinstance(function, Thing):
            return self._reading.unknown("a function that is chosen as the code runs")
        return call(self._reading, Call(function, arguments, {}))

    def _string(self, node: Node) -> Value:
        texts = [text_of(self.value(child)) for child in node.named_children]
        self._reading.spend(characters=sum(map(len, texts)))
        return "".join(texts)

    def _operator(self, node: Node) -> Value:
        return self._string(node) if self._text(node.child_by_field_name("operator")) == "+" else self._list(node)[0]

    def _object(self, node: Node) -> Value:
        fields = {}
        for child in node.named_children:
            is_pair = child.type == "pair"
            key = self._text(child.child_by_field_name("key") if is_pair else child).strip("'\"")
            fields[key[:100]] = self._field(child, "value") if is_pair else self.value(child)
        return fields


_NODES: dict[str, Callable[[_Code, Node], Value]] = {
    "variable_declarator": _Code._declare,
    "import_statement": _Code._import,
    "for_in_statement": _Code._loop,
    "binary_expression": _Code._operator,
    "object": _Code._object,
    "import": lambda code, node: Thing(("require",)),
    "true": lambda code, node: True,
    "false": lambda code, node: False,
    "escape_sequence": lambda code, node: _ESCAPES.get(code._text(node)[1:], code._text(node)[1:]),
    **dict.fromkeys(("identifier", "shorthand_property_identifier"), _Code._name),
    **dict.fromkeys(("string_fragment", "number"), _Code._text),
    **dict.fromkeys(("string", "template_string"), _Code._string),
    **dict.fromkeys(("array", "arguments"), _Code._list),
    **dict.fromkeys(("arrow_function", "function_expression"), _Code._callback),
    **dict.fromkeys(("member_expression", "subscript_expression"), _Code._member),
    **dict.fromkeys(("call_expression", "new_expression"), _Code._call),
}
