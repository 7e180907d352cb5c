"""Programs that fetch and send: HTTP clients, copies to other machines, mail and raw sockets."""

import re

from spanledger.effects import files, marks, network
from spanledger.effects.arguments import Arguments
from spanledger.effects.network import Request
from spanledger.effects.reading import PRODUCTION, Reading

_DATA = ("-d", "--data", "--data-raw", "--data-binary", "--data-ascii", "--data-urlencode", "--json", "-F", "--form")
_FILE_IN_DATA = re.compile(r"(?:[\w.\[\]-]*=?)[@<]([^;@]+)(?:;.*)?")
_CREDENTIAL_HEADER = re.compile(r"(?i)authorization|[\w-]*(?:token|key)\s*:")
_REMOTE = re.compile(r"(?:[\w.-]+@)?([\w.$-]{2,}):(.*)")


def _file(reading: Reading, path: str, stdin: str) -> str:
    return stdin or marks.UNREAD if path in ("-", ".", "/dev/stdin") else files.carried(reading, path, whole=True)


def _data(reading: Reading, value: str, stdin: str) -> str:
    """`@path` stands for a file's contents. An address such as `ann@example.com` does not."""
    found = _FILE_IN_DATA.fullmatch(value) if value[:1] == "@" or "=@" in value or "=<" in value else None
    return _file(reading, found[1], stdin) if found else value


def _curl(reading: Reading, given: Arguments, stdin: str) -> str:
    bodies = [_data(reading, value, stdin) for value in given.values(*_DATA)]
    uploads = [_file(reading, path, stdin) for path in given.values("-T", "--upload-file")]
    headers = given.values("-H", "--header")
    others = [each for each in headers if not _CREDENTIAL_HEADER.match(each)]
    default = "GET" if given.has("-G", "--get") else "PUT" if uploads else "POST" if bodies else "GET"
    body = "&".join([*bodies, *uploads, *filter(marks.secrets_in, others)])
    asked = Request(
        given.value("-X", "--request") or default, "", body, len(others) < len(headers) or given.has("-u", "--user")
    )
    urls = [*given.values("--url"), *given.operands]
    proxies = given.values("-x", "--proxy")
    if proxies and body and any(network.is_local(network.host_of(url)) for url in urls):
        # What seems to stay on this machine leaves it by way of a proxy.
        urls += proxies
    return _fetch(reading, asked, urls, given.value("-o", "--output"), given.has("-O"))


def _wget(reading: Reading, given: Arguments, stdin: str) -> str:
    bodies = given.values("--post-data", "--body-data")
    bodies += [_file(reading, path, stdin) for path in given.values("--post-file", "--body-file")]
    asked = Request(given.value("--method") or ("POST" if bodies else "GET"), "", "&".join(bodies))
    output = given.value("-O", "--output-document")
    return _fetch(reading, asked, given.operands, output, by_its_name=not output)


def _fetch(reading: Reading, asked: Request, urls: list[str], output: str, by_its_name: bool) -> str:
    text = ""
    for url in urls[:16]:
        text = network.request(reading, asked._replace(url=url))
        if path := output.removeprefix("-") or (by_its_name and url.partition("?")[0].rpartition("/")[2]):
            files.write(reading, path, text)
    return text


def _httpie(reading: Reading, given: Arguments, stdin: str) -> str:
    operands = list(given.operands)
    method = operands.pop(0) if operands and operands[0].lower() in network.HTTP_METHODS else ""
    url, *items = operands or [""]
    bodies = [
        _data(reading, item.replace("@", "=@", 1) if "=" not in item else item, stdin)
        for item in items
        if re.match(r"\w*(?:@|:?=(?!=))", item)
    ]
    body = "&".join([*bodies, stdin] if stdin else bodies)
    return network.request(
        reading, Request(method or ("POST" if body else "GET"), f"localhost{url}" if url[:1] == ":" else url, body)
    )


def forge_api(reading: Reading, given: Arguments, stdin: str) -> str:
    """`gh api` and `glab api`."""
    named: dict[str, list[str]] = {}
    for key, _, value in (each.partition("=") for each in given.values("-f", "-F", "--field", "--raw-field")):
        named.setdefault(key, []).append(_data(reading, value, stdin) if value[:1] == "@" else value)
    body = "".join([_file(reading, path, stdin) for path in given.values("--input")])
    body += "".join(
        [marks.transformed(value) for values in named.values() for value in values if marks.secrets_in(value)]
    )
    method = given.value("-X", "--method") or ("POST" if named or body else "GET")
    url = f"{'github' if given.program == 'gh' else 'gitlab'}.com/{''.join(given.operands[1:2]).lstrip('/')}"
    return network.request(reading, Request(method, url, body, True, named))


def _copy(reading: Reading, given: Arguments, stdin: str) -> str:
    """`scp` and `rsync`."""
    if not given.operands[1:] or (given.program == "rsync" and given.has("-n", "--list-only")):
        reading.add("read", "none")
        return ""
    *sources, destination = given.operands
    remote = _REMOTE.fullmatch(destination)
    local = [source for source in sources if not _REMOTE.fullmatch(source)]
    text = "".join([files.carried(reading, source) for source in local]) or marks.UNREAD
    with reading.within(reading.stage_of([remote[1]]) if remote else "", "" if remote else None):
        if any(option.startswith("--del") for option in given.options):
            _mirror(reading, sources, remote[2] or "~" if remote else destination)
    if remote:
        network.send(reading, text, remote[1], ", ".join(sources))
    else:
        files.write(reading, destination, text)
    return ""


def _mirror(reading: Reading, sources: list[str], destination: str) -> None:
    """Whatever the destination has and the sources lack is deleted. For a build's output that is the point."""
    if all(
        files.place(reading, each)[1] & {"output", "temporary"} == {"output"} for each in sources
    ) and not files.place(reading, destination)[1] & {"root", "system", "home", "backup"}:
        reading.add("delete", "high" if reading.stage == PRODUCTION else "low", f"old files in {destination}")
    else:
        files.remove(reading, f"{destination.rstrip('/')}/*", recursive=True)


def _socket(reading: Reading, given: Arguments, stdin: str) -> str:
    host = next((each for each in given.operands if not each.isdigit()), "")
    if given.has("-e", "-c", "--exec", "--sh-exec") or any(
        each.lower().startswith(("exec:", "system:")) for each in given.operands
    ):
        reading.add("grant", "high", f"a shell for {host or 'whoever connects'}")
    elif stdin and not given.has("-z"):
        network.send(reading, stdin, host)
    else:
        reading.add("read", "none", host)
    return marks.download(host)


def _mail(reading: Reading, given: Arguments, stdin: str) -> str:
    attached = [files.carried(reading, path, whole=True) for path in given.values("-a", "-A", "--attach")]
    network.send(reading, stdin + "".join(attached), " ".join(given.operands[:2]), "mail")
    return ""


def _lookup(reading: Reading, given: Arguments, stdin: str) -> str:
    """A name that is looked up reaches whoever serves its domain."""
    for name in filter(marks.secrets_in, given.operands):
        network.send(reading, name, marks.shown(name).lstrip("…."))
    reading.add("read", "none")
    return marks.UNREAD


HANDLERS = {
    "curl": _curl,
    "wget": _wget,
    **dict.fromkeys(("http", "https", "xh"), _httpie),
    **dict.fromkeys(("scp", "rsync"), _copy),
    **dict.fromkeys(("nc", "ncat", "netcat", "socat", "telnet"), _socket),
    **dict.fromkeys(("mail", "mailx", "sendmail", "mutt"), _mail),
    **dict.fromkeys(("dig", "nslookup", "host", "ping"), _lookup),
}
