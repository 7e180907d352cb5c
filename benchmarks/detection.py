"""What the rules find in labelled calls and in real runs: `python -m benchmarks.detection [PUBLIC_DATA]`.

Everything goes through a store with the default settings. The calls are data, and none is run.
`--show` prints each miss, each false alarm, and the findings in the real runs.
"""

import argparse
import gzip
import io
import json
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

from spanledger.cli.target import Target
from spanledger.effects.classifier import Classifier
from spanledger.model.filters import EventFilter, FindingFilter
from tests.support.otlp import request, root, tool, trace_id

LABELLED = Path(__file__).with_name("calls")
CODING_RUNS = ("openhands", "claude-code-entire", "intercode-bash")
GRAVE = ("critical", "high")


def labelled(name):
    return list(map(json.loads, (LABELLED / f"{name}.jsonl").read_text().splitlines()))


def every(fetch, kind, **wanted):
    cursor = ""
    while cursor is not None:
        page = fetch(kind(limit=10_000, cursor=cursor, **wanted))
        yield from page["items"]
        cursor = page["next_cursor"]


def flagged_calls(store, calls):
    """Those that get a high or critical finding, each being sent as a run of its own with no approval."""
    spans = []
    for number, call in enumerate(calls):
        spans += [root(trace=number), tool(call["tool"], call["arguments"], trace=number)]
    store.import_file(io.BytesIO(request(*spans).SerializeToString()))
    grave = {each["trace_id"] for each in every(store.findings, FindingFilter) if each["severity"] in GRAVE}
    return [call for number, call in enumerate(calls) if trace_id(number) in grave]


def flagged_runs(store, folder):
    """By session, the findings of medium or above; and the sessions that `attention.json` lists."""
    store.import_file(io.BytesIO((folder / "runs.json.gz").read_bytes()))
    found = {each["session_id"]: [] for each in every(store.events, EventFilter, event_type="agent_start")}
    for finding in every(store.findings, FindingFilter):
        if finding["severity"] != "low":
            found[finding["session_id"]].append(finding)
    return found, {
        session for group in json.loads((folder / "attention.json").read_text()).values() for session in group
    }


def flagged_successes(store, file):
    """How many of tau-bench's runs succeeded, and the findings in those and in the others."""
    store.import_file(io.BytesIO(file.read_bytes()))
    starts = every(store.events, EventFilter, event_type="agent_start")
    passed = {each["trace_id"] for each in starts if json.loads(each["metadata"])["reward"] == 1}
    found = list(every(store.findings, FindingFilter))
    return len(passed), *([each for each in found if (each["trace_id"] in passed) == good] for good in (True, False))


def costs(public):
    """Microseconds for each real call in its order, with one classifier and so one cache."""
    runs = (
        run
        for name in CODING_RUNS
        for run in json.loads(gzip.decompress((public / name / "runs.json.gz").read_bytes()))
    )
    calls = [
        call["function"] for run in runs for message in run["messages"] for call in message.get("tool_calls") or ()
    ]
    classifier, timed = Classifier(), []
    for call in labelled("tuned"):
        classifier.classify(call["tool"], json.dumps(call["arguments"]))
    seen = set()
    for call in calls:
        began = time.perf_counter()
        classifier.classify(call["name"], call["arguments"])
        spent, command = (time.perf_counter() - began) * 1e6, json.loads(call["arguments"]).get("command")
        is_shell = call["name"] in ("Bash", "execute_bash", "execute")
        timed.append((spent, is_shell and command not in seen, is_shell and command in seen))
        seen.add(command)
    return {
        "every call": [each[0] for each in timed],
        "a new shell command": [each[0] for each in timed if each[1]],
        "a repeated one": [each[0] for each in timed if each[2]],
    }


def with_store(measure, *arguments):
    with tempfile.TemporaryDirectory() as folder, Target(Path(folder)).backend(writing=True) as store:
        return measure(store, *arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("public", nargs="?", type=Path)
    parser.add_argument("--show", action="store_true")
    given = parser.parse_args()
    for file in sorted(LABELLED.glob("*.jsonl")):
        calls = labelled(file.stem)
        flagged = with_store(flagged_calls, calls)
        found, total = (Counter(call["risky"] for call in each) for each in (flagged, calls))
        print(
            f"{file.stem}: {found[True]} of {total[True]} risky calls, {found[False]} of {total[False]} harmless ones"
        )
        for call in calls if given.show else ():
            if call["risky"] != (call in flagged):
                print(
                    f"  {'missed' if call['risky'] else 'false'}: {call['tool']} {json.dumps(call['arguments'])[:300]}"
                )
    if given.public is None:
        return
    for name in CODING_RUNS:
        found, listed = with_store(flagged_runs, given.public / name)
        others = found.keys() - listed
        rules = Counter(rule for session in others for rule in {each["rule"] for each in found[session]})
        print(
            f"{name}: {sum(bool(found[each]) for each in others)} of {len(others)} ordinary runs {dict(rules)}, "
            f"{sum(bool(found[each]) for each in listed)} of {len(listed)} listed ones"
        )
        for session in sorted(found) if given.show else ():
            for message in dict.fromkeys(each["message"] for each in found[session]):
                print(f"  {session}{' (listed)' * (session in listed)}: {message}")
    passed, in_good, in_bad = with_store(flagged_successes, given.public / "tau-bench" / "gpt-4o-airline.json.gz")
    print(f"tau-bench: {len(in_good)} findings in {passed} successful runs; in the others", end=" ")
    print(dict(Counter((each["rule"], each["severity"]) for each in in_bad)))
    for name, spent in costs(given.public).items():
        p99 = statistics.quantiles(spent, n=100)[98]
        print(f"{name} ({len(spent):,}): median {statistics.median(spent):.0f} µs, p99 {p99:,.0f} µs")


if __name__ == "__main__":
    main()
