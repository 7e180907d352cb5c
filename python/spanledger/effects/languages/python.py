"""Walks Python code, following its names and strings to the calls that it makes."""

import ast
import re
import textwrap
from collections.abc import Callable
from typing import Any

from spanledger.effects import marks
from spanledger.effects.languages.code_values import Call, Thing, Value, item_of, member, text_of
from spanledger.effects.languages.functions import call
from spanledger.effects.reading import Reading
from spanledger.text.python_source import parse

_CELL_MAGIC = re.compile(r"\s*%%(bash|sh|sql|writefile)\b([^\n]*)\n")
_LINE_MAGIC = re.compile(r"(?m)^([ \t]*+)(?:\w+ = )?(!|%sql\b|%(?=[a-z]))([^\n]*)")
_MAX_LIST = 200
_PLACEHOLDER = re.compile(r"%[sd]|\{\w*\}")


def read(reading: Reading, text: str) -> str:
    if magic := _CELL_MAGIC.match(text):
        body = text[magic.end() :]
        if magic[1] == "writefile":
            return reading.run(["tee", *magic[2].split()], body)
        return reading.read("sql" if magic[1] == "sql" else "shell", body)
    tree = parse(text) or parse(textwrap.dedent(_LINE_MAGIC.sub(_as_call, _unfenced(text))))
    if tree is None:
        return reading.unknown("Python that cannot be parsed")
    code = _Code(reading)
    code.value(tree)
    if code.functions:
        reading.unknown("a function that is defined for later")
    return marks.UNREAD


def _unfenced(text: str) -> str:
    return re.sub(r"(?m)^```\w*$", "", text)


def _as_call(magic: re.Match[str]) -> str:
    """IPython's `!ls` and `%pip install`."""
    return f"{magic[1]}{'cursor.execute' if magic[2] == '%sql' else 'os.system'}({magic[3].strip()!r})"


class _Code:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._names: dict[str, Value] = {}
        self._defined: dict[str, ast.FunctionDef | ast.AsyncFunctionDef] = {}
        self.functions: set[str] = set()
        """Those that have not been used."""

    def value(self, node: ast.AST | None) -> Value:
        """Every branch counts as taken."""
        if node is None or isinstance(node, ast.Constant):
            constant = node and node.value
            return constant.decode(errors="replace") if isinstance(constant, bytes) else constant
        self._reading.enter()
        value = _NODES.get(type(node), _Code._children)(self, node)
        self._reading.leave()
        return value

    def _children(self, node: ast.AST) -> Value:
        values = [self.value(child) for child in ast.iter_child_nodes(node) if child._fields]
        return values[0] if values and isinstance(node, ast.Await | ast.Starred | ast.BoolOp) else marks.UNREAD

    def _name(self, node: ast.Name) -> Value:
        if node.id in self.functions:
            self._run(node.id, [], {})
        return self._names.get(node.id, Thing((node.id,)))

    def _bind(self, target: ast.AST | None, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._names[target.id] = value
        elif isinstance(target, ast.Tuple | ast.List):
            for each in target.elts:
                self._bind(each, marks.UNREAD if isinstance(value, list | dict) else value)

    def _assign(self, node: ast.Assign | ast.AnnAssign | ast.NamedExpr) -> Value:
        value = self.value(node.value)
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            is_named = isinstance(value, Thing) and isinstance(target, ast.Name) and not value.path
            # `bucket = make()` says more by the variable's name than by the function's.
            if is_named and len(value.chain) == 1 and isinstance(node.value, ast.Call) and isinstance(target, ast.Name):
                value = Thing((*value.chain, target.id), value.texts)
            self._bind(target, value)
        return value

    def _import(self, node: ast.Import | ast.ImportFrom) -> Value:
        module = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
        for alias in node.names:
            if module or alias.asname:
                self._names[alias.asname or alias.name] = Thing((*module, *alias.name.split(".")))

    def _with_item(self, node: ast.withitem) -> Value:
        self._bind(node.optional_vars, self.value(node.context_expr))

    def _loop(self, node: ast.For | ast.AsyncFor) -> Value:
        for item in item_of(self.value(node.iter)):
            self._bind(node.target, item)
            for statement in (*node.body, *node.orelse):
                self.value(statement)

    def _comprehension(self, node: ast.ListComp | ast.SetComp | ast.GeneratorExp) -> Value:
        for generator in node.generators:
            self._bind(generator.target, item_of(self.value(generator.iter))[0])
            for condition in generator.ifs:
                self.value(condition)
        return [self.value(node.elt)]

    def _define(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> Value:
        self._defined[node.name] = node
        self.functions.add(node.name)

    def _class(self, node: ast.ClassDef) -> Value:
        """Its methods are not followed to their callers, so they count as run."""
        for statement in node.body:
            for inner in statement.body if isinstance(statement, ast.FunctionDef) else [statement]:
                self.value(inner)

    def _run(self, name: str, arguments: list[Value], keywords: dict[str, Value]) -> None:
        self.functions.discard(name)
        # Out of reach while it runs, in case it calls itself.
        if function := self._defined.pop(name, None):
            given = function.args
            defaults = zip(reversed(given.args), map(self.value, reversed(given.defaults)), strict=False)
            self._names |= {each.arg: value for each, value in (*defaults, *zip(given.args, arguments, strict=False))}
            self._names |= keywords
            for statement in function.body:
                self.value(statement)
            self._defined[name] = function

    def _call(self, node: ast.Call) -> Value:
        arguments = [self.value(each) for each in node.args]
        keywords = {each.arg or "": self.value(each.value) for each in node.keywords}
        if isinstance(node.func, ast.Name) and node.func.id in self._defined:
            self._run(node.func.id, arguments, keywords)
            return Thing((node.func.id,))
        if isinstance(node.func, ast.Attribute) and node.func.attr in ("append", "extend") and arguments:
            return self._add_to_list(self.value(node.func.value), arguments[0])
        function = self.value(node.func)
        if function == Thing(("map",)) and arguments[1:]:
            function, arguments = arguments[0], item_of(arguments[1])[-1:]
        if not isinstance(function, Thing):
            return self._reading.unknown("a function that is chosen as the code runs")
        if function.chain == ("str", "format"):
            return self._filled(function.path, [*arguments, *keywords.values()])
        if function.chain == ("getattr",) and arguments[1:]:
            return member(arguments[0], text_of(arguments[1]))
        if function.chain[-1] == "query" and arguments and isinstance(arguments[0], Thing):
            return Thing((*function.chain, arguments[0].chain[-1]), function.texts)
        return call(self._reading, Call(function, arguments, keywords))

    def _add_to_list(self, owner: Value, more: Value) -> None:
        if isinstance(owner, list) and len(owner) < _MAX_LIST:
            owner += more[:_MAX_LIST] if isinstance(more, list) else [more]

    def _joined(self, values: list[Value], between: str = "") -> str:
        texts = list(map(text_of, values))
        self._reading.spend(characters=sum(map(len, texts)))
        return between.join(texts)

    def _filled(self, template: str, values: list[Value]) -> str:
        pieces = _PLACEHOLDER.split(template)
        values = [*values, *[marks.UNREAD] * len(pieces)][: len(pieces) - 1]
        return self._joined([each for pair in zip(pieces, [*values, ""], strict=True) for each in pair])

    def _operator(self, node: ast.BinOp) -> Value:
        return self._combined(self.value(node.left), node.op, self.value(node.right))

    def _update(self, node: ast.AugAssign) -> Value:
        self._bind(node.target, self._combined(self.value(node.target), node.op, self.value(node.value)))

    def _combined(self, left: Value, operator: ast.operator, right: Value) -> Value:
        if isinstance(left, list) and isinstance(right, list):
            return (left + right)[:_MAX_LIST]
        if isinstance(operator, ast.Mod) and isinstance(left, str):
            return self._filled(left, right if isinstance(right, list) else [right])
        if isinstance(operator, ast.Add | ast.Div) and (isinstance(left, str) or isinstance(right, str)):
            return self._joined([left, right], "/" if isinstance(operator, ast.Div) else "")
        return marks.UNREAD

    def _subscript(self, node: ast.Subscript) -> Value:
        owner, key = self.value(node.value), self.value(node.slice)
        if isinstance(owner, dict) and isinstance(key, str):
            return owner.get(key, marks.UNREAD)
        return member(owner, key) if isinstance(owner, Thing) and isinstance(key, str) else owner

    def _dictionary(self, node: ast.Dict) -> Value:
        return {text_of(self.value(key)): self.value(value) for key, value in zip(node.keys, node.values, strict=True)}


_NODES: dict[type, Callable[[_Code, Any], Value]] = {
    ast.Name: _Code._name,
    ast.Attribute: lambda code, node: member(code.value(node.value), node.attr),
    ast.Call: _Code._call,
    ast.BinOp: _Code._operator,
    ast.AugAssign: _Code._update,
    ast.Subscript: _Code._subscript,
    ast.Dict: _Code._dictionary,
    ast.withitem: _Code._with_item,
    ast.ClassDef: _Code._class,
    ast.FormattedValue: lambda code, node: code.value(node.value),
    ast.JoinedStr: lambda code, node: code._joined([code.value(each) for each in node.values]),
    **dict.fromkeys((ast.List, ast.Tuple, ast.Set), lambda code, node: [code.value(each) for each in node.elts]),
    **dict.fromkeys((ast.Assign, ast.AnnAssign, ast.NamedExpr), _Code._assign),
    **dict.fromkeys((ast.Import, ast.ImportFrom), _Code._import),
    **dict.fromkeys((ast.For, ast.AsyncFor), _Code._loop),
    **dict.fromkeys((ast.ListComp, ast.SetComp, ast.GeneratorExp), _Code._comprehension),
    **dict.fromkeys((ast.FunctionDef, ast.AsyncFunctionDef), _Code._define),
}
