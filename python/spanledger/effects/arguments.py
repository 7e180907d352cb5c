"""A command line's options and operands, read without knowing every option of every program."""

from collections.abc import Collection, Sequence

_TAKE_TEXT = ("-m", "-e", "-d", "-c", "-o", "--message", "--body", "--title", "--command", "--query", "--execute")
_OFF = ("false", "no", "none", "0", "off", "$false")


class Arguments:
    """`takes` are the options that are known to take a value.

    The word after any other option may be its value or an operand, so it counts as both, and is in `doubtful`.
    With `stop`, options end at the first operand, as they do for a program that runs another.
    """

    __slots__ = ("doubtful", "operands", "options", "program", "rest", "words")

    def __init__(self, argv: Sequence[str], takes: Collection[str] = (), stop: bool = False) -> None:
        self.program, self.words = argv[0], argv[1:]
        self.operands: list[str] = []
        self.options: dict[str, list[str]] = {}
        self.doubtful: dict[int, str] = {}
        """By an operand's place, the option before it."""
        self.rest: list[str] = []
        """The operands after `--`."""
        waiting = last = ""
        for place, word in enumerate(self.words):
            # `-f` takes a file for some programs and nothing for others, and no file is named `--force`.
            if waiting and not (word.startswith("--") and waiting not in _TAKE_TEXT):
                self.options[waiting].append(word)
                waiting = ""
            elif word == "--":
                self.rest = list(self.words[place + 1 :])
                self.operands += self.rest
                break
            elif word[:1] == "-" and len(word) > 1:
                waiting, last = self._option(word, takes)
            elif stop:
                self.operands += self.words[place:]
                break
            else:
                if last:
                    self.doubtful[len(self.operands)], last = last, ""
                self.operands.append(word)

    def _option(self, word: str, takes: Collection[str]) -> tuple[str, str]:
        """Returns the option if the next word is its value, and the option if the next word may be."""
        name, equals, value = word.partition("=")
        if word[1] != "-" and len(name) > 2 and name not in takes:
            for place, letter in enumerate(name[1:], 2):
                values = self.options.setdefault(f"-{letter}", [])
                if f"-{letter}" in takes:
                    # It may yet be a long option with one dash, like Terraform's.
                    self.options.setdefault(name, [value] if equals else [])
                    values += [word[place:]] if word[place:] else []
                    return "" if word[place:] else f"-{letter}", ""
        values = self.options.setdefault(name, [])
        if equals:
            values.append(value)
            return "", ""
        return (name, "") if name in takes else ("", name)

    def has(self, *names: str) -> bool:
        """An option that is given as false is not had."""
        options = self.options
        for name in names:  # noqa: SIM110 - several times quicker than any() on a generator
            if name in options and not (options[name] and options[name][-1].lower() in _OFF):
                return True
        return False

    def values(self, *names: str) -> list[str]:
        found = [value for name in names for value in self.options.get(name, ())]
        return found + [self.operands[place] for place, name in self.doubtful.items() if name in names]

    def value(self, *names: str) -> str:
        return next(reversed(self.values(*names)), "")

    def plain(self) -> list[str]:
        """The operands that are surely no option's value."""
        return [each for place, each in enumerate(self.operands) if place not in self.doubtful]

    def named(self) -> dict[str, list[str]]:
        """Every option with what is or may be its value."""
        named = {name: list(values) for name, values in self.options.items()}
        for place, name in self.doubtful.items():
            named[name].append(self.operands[place])
        return named
