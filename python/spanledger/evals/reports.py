"""The gate's drift report in Markdown, and its JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from spanledger.evals.causes import by_cause, cause_of, causes_in
from spanledger.evals.gate import Baseline, Check
from spanledger.evals.replay import really_ran
from spanledger.model.datasets import Result
from spanledger.text.jsonio import as_text
from spanledger.text.terminal_text import counted, printable, shortened

_DETAILED = 50
"""A pull request's comment holds 65,536 characters."""
_DIFF_LINES = 40
_NAMED = 20


def title(result: Result) -> str:
    return f"{result.id} ({', '.join(result.kinds)}, {result.difficulty})"


def details(result: Result) -> list[str]:
    """Each is one line."""
    lines = [
        f"input: {shortened(as_text(result.input), 200)}",
        *(shortened(each, 500) for each in result.problems[:20]),
    ]
    more = ["…"] if result.diff[_DIFF_LINES:] else []
    return [*lines, *map(printable, (*result.diff[:_DIFF_LINES], *more, *result.notes))]


def others(alike: Sequence[Result]) -> list[str]:
    """Names the cases of one cause after the first, and what else is wrong with any that the first does not show."""
    names, rest = [printable(each.id) for each in alike[1 : 1 + _NAMED]], len(alike) - 1 - _NAMED
    lines = [f"the same in: {', '.join(names)}{f', and {rest:,} more' if rest > 0 else ''}"] * bool(names)
    shown = causes_in(alike[0])
    more = Counter(cause for each in alike[1:] for cause in causes_in(each) - shown)
    return lines + [f"in {count:,} of those also: {cause}" for cause, count in sorted(more.items())[:_NAMED]]


def markdown(checks: Sequence[Check], results: Sequence[Result], baseline: Baseline | None) -> str:
    return "\n".join(_markdown(checks, results, baseline.cases if baseline else {})) + "\n"


def _markdown(checks: Sequence[Check], results: Sequence[Result], before: dict[str, bool]) -> Iterator[str]:
    yield f"# The gate {'is passed' if all(check.ok for check in checks) else 'has failed'}\n"
    yield "| Check | Found | Needed | |\n|---|---|---|---|"
    for check in checks:
        verdict = check.verdict if check.ok else f"**{check.verdict}**"
        yield f"| {check.name} | {check.found} | {check.needed} | {verdict} |"
    if tools := really_ran(results):
        yield "\n**These tools really ran:**\n"
        yield from _as_code(tools)
    failed = [each for each in results if each.problems]
    for heading, group in (
        ("Passed in the baseline, and fail now", [each for each in failed if before.get(each.id)]),
        ("Failed", [each for each in failed if not before.get(each.id)]),
    ):
        yield from [f"\n## {heading}"] if group else ()
        causes = list(by_cause(group).items())
        for cause, alike in causes[:_DETAILED]:
            yield f"\n### {counted(len(alike), 'case')}: `{cause.replace('`', chr(39))}`\n"
            yield from _as_code([title(alike[0]), *details(alike[0]), *others(alike)])
        yield from [f"\nAnd {len(causes) - _DETAILED} more causes, in results.jsonl."] if causes[_DETAILED:] else ()
    for heading, lines in (
        ("Failed in the baseline, and pass now", [title(e) for e in results if e.passed and before.get(e.id) is False]),
        ("Not replayed", [f"{title(each)}: {each.skipped}" for each in results if each.skipped]),
    ):
        if lines:
            yield f"\n## {heading}\n"
            yield from _as_code(lines)


def _as_code(lines: Sequence[str]) -> Iterator[str]:
    """An indented block, which no text within it can end."""
    return (f"    {printable(line)}" for line in lines)


def junit(checks: Sequence[Check], results: Sequence[Result]) -> bytes:
    root = Element("testsuites", name="spanledger gate")
    gate, cases = SubElement(root, "testsuite", name="gate"), SubElement(root, "testsuite", name="cases")
    for check in checks:
        test = SubElement(gate, "testcase", classname="gate", name=check.name)
        if not check.ok:
            SubElement(test, "failure", message=f"{check.found}; needed: {check.needed}")
    for result in results:
        group = f"{result.kinds[0]}.{result.difficulty}"
        test = SubElement(cases, "testcase", classname=group, name=result.id, time=str(result.seconds))
        if result.skipped:
            SubElement(test, "skipped", message=printable(result.skipped))
        elif result.problems:
            failure = SubElement(test, "failure", message=shortened(result.problems[0], 500), type=cause_of(result))
            failure.text = "\n".join(details(result))
            SubElement(test, "system-out").text = "\n".join(map(printable, result.log.splitlines()))
    for suite in (root, gate, cases):
        for name, path in (("tests", ".//testcase"), ("failures", ".//failure"), ("skipped", ".//skipped")):
            suite.set(name, str(len(suite.findall(path))))
    indent(root)
    xml: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return xml
