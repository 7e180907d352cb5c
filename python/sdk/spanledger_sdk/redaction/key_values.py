"""The value after a sensitive key: how far it goes, and whether it holds anything to mask."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

from spanledger_sdk.redaction import appearance, extents, source_code
from spanledger_sdk.redaction.extents import Found
from spanledger_sdk.redaction.keys import NUMBER_LABELS, Meaning

_NUMBER = re.compile(r"\+?(?:[ .-]?(?:\d|\(\d{1,4}\)|x(?=\d)))*+")
_SCHEME = re.compile(r"(?i:basic|bearer|token|digest|negotiate|ntlm|api-?key|key|bot|ssws|oauth|aws4[\w-]++)\\? ++")
_PAIRS = re.compile(r"""(?:[;,] ?[\w.-]++=(?:"[^"\s]*+"|[^\s"'\\;,]*+)|(?<==)"[^"\s]*+")*+""")
_YAML_BLOCK = re.compile(r"[|>][+-]?+[\r\n]++( ++)[^\r\n]*+(?:[\r\n]++\1[^\r\n]*+)*+")
_NEXT_LINE = re.compile(r"\r?\n\s{0,80}+(?:```\w*+\n)?(?P<item>- ++)?")
_LINE_END = re.compile(r"""\\*+["'`]?+,?[ \t]*+(?:[\r\n#]|\Z)""")
_BECOMES = re.compile(rf" [-=]> ({extents.QUOTE})")
_WORD_WITH_BRACKETS = re.compile(r"""[^\s"'`\\;,&|$]++(?=\s|\Z)""")
_MORE_WORDS = re.compile(r"[,.]? [A-Za-z(']")
_PLAIN_WORDS = re.compile(r"[A-Za-z]++(?: ++[^\s/=;&|<>$`\"'\\#-][^\s/=;&|<>$`\"'\\]*+)++(?= *+(?:\r?\n|\\n|#|\Z))")
_WORD_ONLY = re.compile(r"[A-Za-z][a-z]*+(?:[_'-][a-z]++)*+[.:!?]?")
_FOR_ONE_COMMAND = ("PGPASSWORD", "MYSQL_PWD", "SSHPASS")
_PROGRAMS = frozenset(
    """
    ansible aws az bash bun bundle cargo curl dd deno docker dropdb dropuser env exec find flask gcloud gh git go gradle
    helm java kill kubectl make mongo mongosh mvn mysql node npm npx php pip pkill pnpm poetry psql pulumi pytest python
    python3 rails rake reboot redis-cli restic rm ruby sh shred shutdown ssh sudo systemctl terraform truncate uv yarn
    """.split()  # noqa: SIM905
)
"""After `PASSWORD=word`, one of these starts a command and is not the rest of a passphrase."""


class KeyValue(NamedTuple):
    """As it is made, it takes a string, a list in brackets or one bare word. The methods give variants."""

    text: str
    start: int
    meaning: Meaning
    key_quote: str = ""
    """If the key is in quotes, the quote after it opens a string, and a marker for a number needs quotes."""
    end: int | None = None
    """Where it ends if it has no quotes."""
    bare: Literal["any", "no_word", "in_prose", "none"] = "any"
    """What is masked if it has no quotes."""
    on_next_lines: bool = False

    def at(self, start: int) -> Self:
        return self._replace(start=start)

    def up_to(self, end: int) -> Self:
        return self._replace(end=end)

    def only_literal(self) -> Self:
        return self._replace(bare="none")

    def not_a_word(self) -> Self:
        return self._replace(bare="no_word")

    def doubted(self) -> Self:
        """It is masked only if it looks like a secret."""
        return self._replace(meaning=Meaning(self.meaning.label, is_doubtful=True))

    def in_a_sentence(self) -> Self:
        return self._replace(bare="in_prose")

    def rest_of_line(self) -> Self:
        """Unless its first word is a whole secret by itself, a value may have spaces."""
        word_end = extents.end_of_bare(self.text, self.start)
        if self.meaning.is_doubtful or self.text[word_end : word_end + 1] in "'\"`":
            return self
        line_end = extents.end_of_line(self.text, self.start)
        is_sentence = self.text[self.start : word_end].lower() in appearance.COMMON_WORDS and line_end > word_end
        line = self.text[self.start : line_end]
        if appearance.looks_like_a_command(line) or (is_sentence and not appearance.looks_random(line)):
            return self.not_a_word()
        return (
            self if appearance.looks_random(self.text[self.start : word_end]) else self.up_to(max(line_end, word_end))
        )

    def after_colon(self, starts_the_line: bool) -> Self:
        if starts_the_line or self.key_quote:
            return (self if self.key_quote else self.rest_of_line())._replace(on_next_lines=True).not_a_word()
        end = extents.end_of_bare(self.text, self.start)
        is_word = _WORD_ONLY.fullmatch(self.text, self.start, end) is not None
        if is_word and self.meaning.label != "password" and _MORE_WORDS.match(self.text, end):
            return self if _SCHEME.match(self.text, self.start) else self.only_literal()
        return self.not_a_word()._replace(on_next_lines=True)

    def as_in_env_file(self, key: str) -> Self:
        """`PASSWORD=two words` is a passphrase in a file of variables, and a command in a shell."""
        found = _PLAIN_WORDS.match(self.text, self.start)
        if found is None or key in _FOR_ONE_COMMAND or self.meaning.label not in ("password", "secret"):
            return self
        words = found[0].split()
        is_phrase = len(words) > 3 or appearance.looks_random(words[-1]) or found.end() < len(self.text)
        return self.up_to(found.end()) if is_phrase and words[1] not in _PROGRAMS else self

    def found(self) -> Iterator[Found]:
        text, start = self.text, self.start
        if opening := extents.opening_quote(text, start):
            yield from self._quoted(opening)
        elif self.bare == "none" or text.startswith("[]byte(", start):
            if wrapped := source_code.wrapped_literal(text, start):
                inner = self._replace(start=wrapped[0], key_quote="'")
                yield from (inner if wrapped[1] else inner.doubted()).found()
        elif self.on_next_lines and _NEXT_LINE.match(text, start):
            yield from self._on_next_lines()
        elif appearance.starts_with_a_reference(text, start):
            return
        elif text[start : start + 1] in ("[", "{", "("):
            yield from self._in_brackets()
        elif block := _YAML_BLOCK.match(text, start):
            yield from self._masked(start, block.end())
        else:
            yield from self._without_quotes()

    def _quoted(self, opening: re.Match[str]) -> Iterator[Found]:
        text, start, quote = self.text, opening.end(), opening[1]
        if not self.key_quote and extents.closes_a_string(text, opening):
            if self.bare != "none" and (text[start : start + 1].isalnum() or opening.start(1) > self.start):
                yield from self.at(start if opening.start(1) == self.start else self.start)._without_quotes()
            return
        end = extents.end_of_quoted(text, start, quote)
        if appearance.is_reference(text[start:end]) or (quote == "`" and text[self.start - 1 : self.start] == "="):
            return
        if text[start:end] in ("include", "omit", "same-origin"):
            return
        yield from self._masked(start, end if quote == "'" else extents.before_commands(text, start, end))
        # A plan or a diff shows the old value and the new one.
        if arrow := _BECOMES.match(text, end + len(quote)):
            yield from self._masked(arrow.end(), extents.end_of_quoted(text, arrow.end(), arrow[1]))

    def _in_brackets(self) -> Iterator[Found]:
        word = _WORD_WITH_BRACKETS.match(self.text, self.start)
        if word and appearance.looks_random(word[0]):
            yield from self._masked(*word.span(), self.key_quote)
            return
        end, strings = extents.strings_in_brackets(self.text, self.start)
        # In `auth=("ann", "…")` the first is a user's name.
        for start, string_end in strings[-1:] if self.text[self.start] == "(" else strings:
            yield from self._masked(start, string_end)
        for item in () if strings else re.finditer(r"[^\s,\[\]{}()]++", self.text[self.start : end]):
            yield from self.doubted()._masked(self.start + item.start(), self.start + item.end())

    def _on_next_lines(self) -> Iterator[Found]:
        """A value alone on the line below, or the items of a YAML list."""
        text, place = self.text, self.start
        while line := _NEXT_LINE.match(text, place):
            opening = extents.opening_quote(text, line.end())
            start = opening.end() if opening else line.end()
            place = extents.end_of_quoted(text, start, opening[1]) if opening else extents.end_of_bare(text, start)
            if not (rest := _LINE_END.match(text, place)) or re.search(r"[(=]\w|:\Z", text[start:place]):
                return
            yield from self.doubted()._masked(start, place)
            if not line["item"]:
                return
            place = rest.end() - 1

    def _without_quotes(self) -> Iterator[Found]:
        text, start, label = self.text, self.start, self.meaning.label
        if label in NUMBER_LABELS:
            end = extents.end_of(_NUMBER, text, start)
        elif label in ("authorization", "cookie") or _SCHEME.match(text, start):
            end = extents.end_of(_PAIRS, text, extents.end_of_bare(text, extents.end_of(_SCHEME, text, start)))
        else:
            end = extents.end_of_bare(text, start) if self.end is None else self.end
        value = text[start:end]
        if self.bare == "in_prose":
            start, end = end - len(value.lstrip("*")), start + len(value.rstrip(".:?*"))
            if re.search(r"=\w|\w[(\[]", value) or (value.isdigit() and label != "password"):
                return
        is_word = self.bare != "any" and value.lower().rstrip(".:!") in appearance.COMMON_WORDS
        if not is_word and not appearance.is_path(value) and not appearance.holds_nothing(text[start : end + 1]):
            yield from self._masked(start, end, self.key_quote)

    def _masked(self, start: int, end: int, quote: str = "") -> Iterator[Found]:
        value = self.text[start:end]
        if not appearance.holds_nothing(value) and self.meaning.applies_to(value):
            yield Found(start, end, self.meaning.label, quote)
