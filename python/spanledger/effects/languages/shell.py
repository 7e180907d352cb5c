"""Walks a shell script, following its variables, pipes and redirections, and hands on each command."""

import re
from collections.abc import Callable, Sequence

import tree_sitter_bash
from tree_sitter import Node

from spanledger.effects import files, marks, network
from spanledger.effects.languages import windows
from spanledger.effects.languages.shell_words import Expander, assign, fields
from spanledger.effects.languages.trees import Grammar
from spanledger.effects.reading import LimitError, Reading

_GRAMMAR = Grammar(tree_sitter_bash.language, b"%")
_PLAIN = re.compile(r"[\w./][\w./:@+-]*(?: [\w ./:@%+=,*~-]*)?")
"""A command that has no syntax but spaces."""
_KEYWORDS = frozenset(("export", "declare", "local", "readonly", "unset", "if", "for", "while", "until", "case"))
_WRITES = {">": True, ">|": True, "&>": True, ">&": True, ">>": False, "&>>": False}
"""Whether the redirection replaces what the file held."""
_SOCKET = re.compile(r"/dev/(?:tcp|udp)/([^/]+)")
_ESCAPED_START = re.compile(r"\n[ \t]{0,80}\\(?=[a-z]{2})(?!gexec|copy|dt|set)")
_VARIABLE, _WITHIN_A_WORD = re.compile(rb"\$([A-Za-z_]\w*|\d)"), re.compile(rb"[^\s\"]\$\w")
_MAX_PIPES = 3000
"""The parser's memory grows with the square of a pipeline's length."""
_MAX_TURNS = 8
"""Of a loop that are read one by one. The other values are read together, as one more turn."""


def read(reading: Reading, text: str, stdin: str) -> str:
    if windows.looks_like_windows(text):
        return reading.read("powershell", text)
    if _PLAIN.fullmatch(text) and (words := text.split())[0] not in _KEYWORDS:
        return reading.run(words, stdin)
    if text.count("|") > _MAX_PIPES:
        raise LimitError
    # The grammar takes a line that starts like `\rm` for more of the line before.
    source = _ESCAPED_START.sub("\n", text).encode(errors="replace")
    root = _GRAMMAR.parse(source)
    if _WITHIN_A_WORD.search(source) and (braced := _braced(reading, source, root)):
        source, root = braced, _GRAMMAR.parse(braced)
    if root.has_error and text.lstrip().lower().startswith(("cmd", "powershell", "pwsh")):
        return reading.read("powershell", text)
    if root.has_error:
        reading.unknown("a command that cannot be parsed")
    script = _Script(reading, source)
    output = script.walk(root, stdin)
    if script.functions.keys() - script.called:
        reading.unknown("a function that is defined for later")
    return output


def _braced(reading: Reading, source: bytes, root: Node) -> bytes:
    """With `${B}` for each variable, if the grammar has split a word such as `$A/$B/c` after its second dollar sign."""
    parents: set[str] = set()

    def brace(found: re.Match[bytes]) -> bytes:
        # Finding a node takes as long as the tree is deep, and a long script can be deep.
        reading.spend(1 + len(source) // 2048)
        sign = root.descendant_for_byte_range(found.start(), found.start() + 1)
        if sign is None or sign.type != "$" or sign.parent is None:
            return found[0]
        parents.add(sign.parent.type)
        return b"${%b}" % found[1]

    braced = _VARIABLE.sub(brace, source)
    return braced if parents - {"simple_expansion"} else b""


class _Script:
    def __init__(self, reading: Reading, source: bytes) -> None:
        self._reading = reading
        self._words = Expander(reading, source, self._subshell)
        self.functions: dict[str, Node] = {}
        self.called: set[str] = set()
        self._running: list[str] = []
        self._branches = 0

    def walk(self, node: Node, stdin: str) -> str:
        """Returns what it would print. Every branch counts as taken."""
        self._reading.enter()
        output = _NODES.get(node.type, _Script._in_turn)(self, node, stdin)
        self._reading.leave()
        return output

    def _in_turn(self, node: Node, stdin: str) -> str:
        output = [self.walk(child, stdin) for child in _flattened(node)]
        return "".join(output) if sum(map(len, output)) < 1 << 16 else marks.transformed("".join(output))

    def _subshell(self, node: Node, stdin: str = "") -> str:
        with self._reading.within():
            return self._in_turn(node, stdin)

    def _pipeline(self, node: Node, stdin: str) -> str:
        for child in _flattened(node):
            stdin = self.walk(child, stdin)
        return stdin

    def _assignment(self, node: Node, stdin: str, is_exported: bool = True) -> str:
        named, given = node.child_by_field_name("name"), node.child_by_field_name("value")
        if named is not None:
            words = self._words.expand(given) if given else []
            name, value = self._words.text(named), ("\n" if given and given.type == "array" else " ").join(words)
            # After a branch, it may hold either value.
            before = self._reading.variables.get(name) if self._branches else None
            assign(self._reading, name, f"{before}\n{value}" if before and before != value else value, is_exported)
        return ""

    def _branch(self, node: Node, stdin: str) -> str:
        self._branches += 1
        output = self._in_turn(node, stdin)
        self._branches -= 1
        return output

    def _unset(self, node: Node, stdin: str) -> str:
        for child in node.named_children:
            assign(self._reading, self._words.text(child), "", is_exported=True)
        return ""

    def _function(self, node: Node, stdin: str) -> str:
        name, body = node.child_by_field_name("name"), node.child_by_field_name("body")
        if name is not None and body is not None:
            self.functions[self._words.text(name)] = body
        return ""

    def _loop(self, node: Node, stdin: str) -> str:
        variable, body = node.child_by_field_name("variable"), node.child_by_field_name("body")
        values = [word for each in node.children_by_field_name("value") for word in self._words.expand(each)]
        if variable is None or body is None:
            return self._in_turn(node, stdin)
        output = ""
        for value in [*values[:_MAX_TURNS], *filter(None, ["\n".join(values[_MAX_TURNS:])])] or [marks.UNREAD]:
            self._reading.variables[self._words.text(variable)] = value
            output = self.walk(body, stdin)
        return output

    def _redirected(self, node: Node, stdin: str) -> str:
        body = node.child_by_field_name("body")
        redirects = [child for child in node.named_children if child.type.endswith("redirect")]
        output = ""
        # The grammar hangs a redirection on the whole of `a && b` or `a | b`, though it is b's alone.
        while body is not None and body.type in ("list", "pipeline"):
            *before, last = _flattened(body)
            for child in before:
                printed = self.walk(child, stdin)
                stdin, output = (printed, output) if body.type == "pipeline" else (stdin, output + printed)
            body = last
        return output + self._with_redirects(body, redirects, stdin)

    def _command(self, node: Node, stdin: str) -> str:
        return self._with_redirects(node, [], stdin)

    def _with_redirects(self, body: Node | None, redirects: list[Node], stdin: str) -> str:
        is_command = body is not None and body.type == "command"
        children = body.named_children if body is not None and is_command else []
        redirects = [*(child for child in children if child.type.endswith("redirect")), *redirects]
        if not redirects:
            return self._simple(children, [], stdin)
        streams = _Streams(self._reading, self._words, redirects, stdin)
        if is_command:
            output = self._simple(children, streams.arguments, streams.stdin)
        else:
            output = self.walk(body, streams.stdin) if body is not None else ""
        output = streams.finish(output)
        for following in streams.following:
            output = self.walk(following, output if following.type == "pipeline" else "")
        return output

    def _simple(self, children: Sequence[Node], more: Sequence[str], stdin: str) -> str:
        argv: list[str] = []
        assignments = []
        for child in children:
            if child.type == "variable_assignment":
                assignments.append(child)
            elif not child.type.endswith("redirect"):
                argv += self._words.expand(child)
        if not assignments:
            return self._run([*argv, *more], stdin)
        before = self._reading.variables
        self._reading.spend(len(before))
        self._reading.variables = dict(before)
        with self._reading.within():
            for child in assignments:
                self._assignment(child, "", is_exported=argv[:1] in (["claude"], ["codex"], ["gemini"]))
            output = self._run([*argv, *more], stdin)
        # `IFS= read line` sets one that stays.
        self._reading.variables = self._reading.variables if argv[:1] == ["read"] else before
        return output

    def _run(self, argv: list[str], stdin: str) -> str:
        name = argv[0] if argv else ""
        if name == "trap" and argv[1:] and argv[1] in self.functions:
            name = argv[1]
        if name not in self.functions:
            return self._reading.run(argv, stdin)
        self.called.add(name)
        if name in self._running:
            self._reading.add("unknown", "high" if name == ":" else "unknown", "a function that calls itself")
            return marks.UNREAD
        self._running.append(name)
        self._reading.variables |= fields(argv[1:])
        output = self.walk(self.functions[name], stdin)
        self._running.pop()
        return output

    def _word(self, node: Node, stdin: str) -> str:
        """Outside a command, as in a test, a word matters only for the commands inside it."""
        self._words.expand(node)
        return ""


class _Streams:
    """A command's redirections."""

    def __init__(self, reading: Reading, words: Expander, redirects: list[Node], stdin: str) -> None:
        self._reading, self._words, self.stdin = reading, words, stdin
        self.arguments: list[str] = []
        """Words after a redirection's own, which belong to the command."""
        self.following: list[Node] = []
        """What comes after a here-document's marker on the same line."""
        self._outputs: list[tuple[str, bool, bool]] = []
        for redirect in redirects:
            self._read(redirect)

    def _read(self, node: Node) -> None:
        if node.type == "file_redirect":
            self._file(node)
        elif node.type == "herestring_redirect":
            self.stdin = " ".join(word for child in node.named_children for word in self._words.expand(child))
        else:
            self.stdin = self._words.here_document(node)
            self.arguments += [
                word for each in node.children_by_field_name("argument") for word in self._words.expand(each)
            ]
            self.following += [each for each in node.named_children if each.type == "pipeline"]
            self.following += node.children_by_field_name("right")
            for inner in node.children_by_field_name("redirect"):
                self._read(inner)

    def _file(self, node: Node) -> None:
        operator = next((child.type for child in node.children if not child.is_named), "")
        words = [word for each in node.children_by_field_name("destination") for word in self._words.expand(each)]
        path, descriptor = words[0] if words else "", node.child_by_field_name("descriptor")
        self.arguments += words[1:]
        if operator == "<" and path:
            self.stdin = path if not marks.is_known(path) else files.contents(self._reading, path)
        elif operator in _WRITES and path and not path.isdigit():
            self._outputs.append((path, _WRITES[operator], descriptor is None or self._words.text(descriptor) == "1"))

    def finish(self, output: str) -> str:
        for path, replaces, is_output in self._outputs:
            text = output if is_output else marks.UNREAD
            if socket := _SOCKET.match(path):
                runs = any(action.effect == "unknown" for action in self._reading.actions[-1:])
                network.send(self._reading, marks.secret("a shell") if runs else text, socket[1])
            else:
                files.write(self._reading, path, text, replaces)
        return "" if any(is_output for _, _, is_output in self._outputs) else output


def _flattened(node: Node) -> list[Node]:
    """`a && b && c` nests to the left, as deep as it is long."""
    kind, children = node.type, node.named_children
    later: list[Node] = []
    while kind in ("list", "pipeline") and children and children[0].type == kind:
        later += children[:0:-1]
        children = children[0].named_children
    return children + later[::-1]


_NODES: dict[str, Callable[[_Script, Node, str], str]] = {
    "command": _Script._command,
    "pipeline": _Script._pipeline,
    "redirected_statement": _Script._redirected,
    "subshell": _Script._subshell,
    "variable_assignment": _Script._assignment,
    "if_statement": _Script._branch,
    "case_statement": _Script._branch,
    "unset_command": _Script._unset,
    "function_definition": _Script._function,
    "for_statement": _Script._loop,
    **dict.fromkeys(("string", "concatenation", "command_substitution", "process_substitution"), _Script._word),
}
