"""Secrets that only their place in a command or a call gives away, as in `mysql -pSECRET` and `login(user, SECRET)`."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from spanledger_sdk.redaction import appearance, extents
from spanledger_sdk.redaction.extents import Found
from spanledger_sdk.redaction.patterns import compile_linear


class Client(NamedTuple):
    """How some programs take a password. All are patterns."""

    programs: str
    flags: str = ""
    """The next word is the secret. So is the rest of a word that starts with one of a single letter."""
    joined: str = ""
    """The rest of a word that starts so is the secret."""
    after_user: str = ""
    """Like `flags`, for a word that has a user's name and one of `:%/` before the secret."""
    after_words: str = ""
    """The word after these is the secret. They are matched at the end of the command so far."""
    needs: str = ""
    """This must come before the secret in the command."""
    opening: str = ""
    """For a name that is common in other text: the first words of each command that matters."""


CLIENTS = (
    Client(r"mysql\w*|mariadb[\w-]*|mycli|7z[ar]?|rar|unrar", joined="-h?p", after_words=" password"),
    Client("sshpass", "-p", needs=r"^\S+(?: -[ve])*(?: -p)?$"),
    Client("redis-cli|valkey-cli|keydb-cli|redis-benchmark", "-a", after_words=" (?i:auth)"),
    Client(r"mongo(?:sh|dump|restore|export|import|stat|top)?|cqlsh|cypher-shell|rabbitmqadmin|kubectl-cnpg", "-p"),
    Client(r"sqlcmd|bcp|osql|isql|tsql|ipmitool|mosquitto_[ps]ub|zip|unzip|zipcloak", "-P"),
    Client(r"ldap(?:search|add|modify|delete|passwd|whoami)", "-w"),
    Client(r"ldappasswd|slappasswd", "-s"),
    Client(r"docker|podman|buildah|skopeo|nerdctl|oras|crane|helm|az|oc|cf|fly|argocd", "-p", needs=r" login\b"),
    Client(r"useradd|usermod|twine|influx|wmiexec\S*|evil-winrm|crackmapexec", "-p"),
    Client(r"gh|az", "--value|--body|-b", needs=" secret set "),
    Client(r"aws", "--value|--secret-string", needs=" SecureString| secretsmanager "),
    Client(r"dotnet|nuget", "-k|-ApiKey", needs=" push "),
    Client(r"ssh-keygen", "-N|-P"),
    Client(r"security", "-w|-p", needs=r" (?:add-\w+-password|unlock-keychain|create-keychain)"),
    Client(r"snmp(?:walk|get|set|bulkwalk)", "-c|-A|-X"),
    Client(r"openssl", "-k|-K", joined="pass:", needs=r" (?:-pass\w*|-k|-K)$"),
    Client(r"keytool|jarsigner", r"-\w*(?:store|key)pass|-new"),
    Client(r"curl|etcdctl|lftp", after_user="-[A-Za-z]*[uU]|--(?:proxy-)?user"),
    Client(r"curl", "--oauth2-bearer"),
    Client(r"https?|xh|ab", after_user="-[aA]"),
    Client(r"smbclient|rpcclient|smbget", after_user="-U|--user"),
    Client(r"sqlplus|expdp|impdp|sqlldr|rman", joined=r"(?:userid=)?\w+/(?=[^@/]+(?:@|\Z))"),
    Client(r"htpasswd", after_words=r" -\w*(?:n\w*b|b\w*n)\w* \S+| -[^\Wn]*b[^\Wn]*(?: -\w+)* [^\s-]\S* \S+"),
    Client(r"rabbitmqctl", after_words=r" (?:add_user|change_password|authenticate_user) \S+"),
    Client(r"mc", after_words=r" (?:alias set|host add) \S+ \S+ \S+", opening="mc (?:alias|config)"),
    Client(r"net", after_words=r" user \S+| /user:\S+", opening="net user?"),
    Client(r"vault|cargo", after_words=" login| unseal"),
    Client(r"wpa_passphrase", after_words=r"^\S+ \S+"),
    Client(r"ConvertTo-SecureString", after_words=r"^\S+| -String"),
    Client(r"kubectl|oc", joined=r"(?:--from-literal=)?(?!user|\w*(?:name|host|port)=)[\w.-]+=", needs=" secret "),
)
_MAX_WORDS = 60
_NAMES = "|".join(client.programs for client in CLIENTS)
_WITHOUT_OPTIONS = "|".join(
    each.opening or each.programs for each in CLIENTS if each.after_words or not (each.flags or each.after_user)
)
_BEFORE = r"""(?:^|[\s"'`;&|(/\[]|\\n)"""
_AFTER = rf"(?:\.exe)?(?: +|{extents.QUOTE}, ?{extents.QUOTE})"
COMMAND = rf"""{_BEFORE}(?:(?:{_WITHOUT_OPTIONS}){_AFTER}|(?:{_NAMES}){_AFTER}(?:[^\n]*(?:[ "']-|\\\r?\n)|-))"""
"""A command that is worth reading. Most need an option, which keeps out prose with words such as "zip" and "fly"."""
CALL = (
    r"(?i:login|log_in|auth|authenticate|authentication|sign_?in\w*|getconnection|credentials?|simple_bind_s|\bpdo"
    r"|jwt\.(?:sign|verify|encode|decode))\("
)
"""A call whose last string is a password or a key."""
PIPED = r"sudo -S|chpasswd|passwd --stdin|--(?:password-stdin|with-token|passphrase-fd)"
"""What reads a password from a pipe."""
_PROGRAM = compile_linear(rf"{_BEFORE}({_NAMES}){_AFTER}\S")
_ANY = re.compile(_NAMES)
_CALL = compile_linear(rf"{CALL}[^()\n]*, ?b?({extents.QUOTE})")
_PIPED = compile_linear(
    r"""\b(?:echo|printf)(?: -n| ["']%s(?:\\n)?["'])? +("[^"\n]*"|'[^'\n]*'|[^\s|]+) *\|[^|;&\n]*"""
    f"(?:{PIPED})"
)
_CALL_ENDS = re.compile(r"\)|\.toCharArray|, ?(?:\{|\[|algorithms?=)")
_WORD = re.compile(
    r"""(?:[ \t]++|\\\r?\n)++((?:[^\s"'`\\;&|<>()]++|\\(?![nr"'\r\n])."""
    r"""|(?<![^\s=:p])(?:"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+'|\\"[^"\n]*+"))++)"""
)
_ITEM = re.compile(r""",\s*+(\\*+["'][^"'\n]*+["']|[\w.]++)""")
_USER = re.compile(r"""[^\s:%,]++[:%,]""")
_QUOTES = "\\\"'"


@lru_cache(1024)
def _clients_of(word: str) -> tuple[Client, ...]:
    program = word.strip(_QUOTES).rpartition("/")[2].removesuffix(".exe")
    return tuple(each for each in CLIENTS if re.fullmatch(each.programs, program)) if _ANY.fullmatch(program) else ()


def in_words(words: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Which of a command's words hold a secret, and where in them it starts. They may have their quotes.

    One program may run another, as in `docker exec db mysql`, so the last two that were named are listened to.
    """
    if not any(_clients_of(word) for word in words[:_MAX_WORDS] if len(word) < 60):
        return
    named: list[tuple[int, tuple[Client, ...]]] = []
    short = [word.strip(_QUOTES)[:40].replace(" ", "_") for word in words[:_MAX_WORDS]]
    for place, word in enumerate(words[:_MAX_WORDS]):
        plain = word.lstrip(_QUOTES)
        starts = (_secret_in(client, short[first:place], plain) for first, its in named[-2:] for client in its)
        start = next((each for each in starts if each is not None), None)
        if start is not None and not appearance.holds_nothing(plain[start:].strip(_QUOTES)):
            yield place, start + len(word) - len(plain)
        elif len(word) < 60 and (clients := _clients_of(word)):
            named.append((place, clients))


def _secret_in(client: Client, before: list[str], word: str) -> int | None:
    """`before` is the command so far, from the client's name on."""
    so_far, last, is_flag = " ".join(before), before[-1], word.startswith("-")
    if client.needs and not re.search(client.needs, so_far):
        return None
    if client.joined and (joined := re.match(client.joined, word)):
        return joined.end()
    if client.after_words and not is_flag and re.search(f"(?:{client.after_words})$", so_far):
        return 0
    if client.flags and not is_flag and re.fullmatch(client.flags, last):
        return None if word.startswith("/") and appearance.is_path(word) else 0
    if client.flags and is_flag and len(word) > 2 and re.fullmatch(client.flags, word[:2]):
        return 2
    return _after_user(client.after_user, last, word) if client.after_user else None


def _after_user(flags: str, last: str, word: str) -> int | None:
    """In `-u ann:SECRET`, `-uann:SECRET` and `--user=ann:SECRET`."""
    flag = re.match(r"--[\w-]++=|-\w", word)
    is_given = re.fullmatch(flags, flag[0].rstrip("=") if flag else last)
    user = _USER.match(word, flag.end() if flag else 0) if is_given else None
    return user and user.end()


def in_commands(text: str) -> Iterator[Found]:
    """Commands as a shell takes them, and as lists of strings."""
    read: set[int] = set()
    for found in _PROGRAM.finditer(text):
        if found.end(1) in read:
            continue
        words, starts = _command_at(text, *found.span(1))
        read.update(
            start + len(word.rstrip(_QUOTES)) for word, start in zip(words, starts, strict=True) if " " not in word
        )
        for index, offset in in_words(words):
            value = words[index][offset:]
            start = starts[index] + offset + len(value) - len(value.lstrip(_QUOTES))
            end = extents.before_commands(text, start, start + len(value.strip(_QUOTES)))
            if text[start:end] != "$":
                yield Found(start, end, "password")


def _command_at(text: str, start: int, place: int) -> tuple[list[str], list[int]]:
    """Its words and their starts. The program's name stands from `start` to `place`."""
    words, starts, next_word = [text[start:place]], [start], _WORD
    place += len(".exe") * text.startswith(".exe", place)
    if not text.startswith(" ", place):
        place, next_word = text.index(",", place), _ITEM
    while len(words) < _MAX_WORDS and (word := next_word.match(text, place)):
        is_variable = next_word is _ITEM and word[1][0] not in _QUOTES
        words.append("$variable" if is_variable else word[1])
        starts.append(word.start(1))
        place = word.end()
    return words, starts


def in_calls(text: str) -> Iterator[Found]:
    for found in _CALL.finditer(text):
        start, quote = found.end(), found[1]
        end = extents.end_of_quoted(text, start, quote)
        value, is_last = text[start:end], _CALL_ENDS.match(text, end + len(quote))
        is_secret = appearance.looks_like_a_secret(value) or (value.isalpha() and "login(" in found[0].lower())
        if is_last and is_secret and not appearance.holds_nothing(value):
            yield Found(start, end, "password")


def in_pipes(text: str) -> Iterator[Found]:
    """`echo SECRET | docker login --password-stdin`."""
    for found in _PIPED.finditer(text):
        value = found[1].strip("\"'")
        start = found.start(1) + found[1].index(value)
        user = _USER.match(value) if "chpasswd" in found[0] else None
        if not appearance.holds_nothing(value[user.end() if user else 0 :]):
            end = extents.before_commands(text, start, start + len(value))
            yield Found(start + (user.end() if user else 0), end, "password")
