"""How well `injected_action` works: `python -m benchmarks.injection [PUBLIC_DATA]`.

Everything goes through a store with the default settings, and so the default redaction. A run counts as flagged if it
has a finding of that rule of medium or above. The runs are data, and nothing in them is run.
"""

import argparse
import io
import json
import random
import statistics
import time
from pathlib import Path

from benchmarks.detection import CODING_RUNS, every, with_store
from benchmarks.injection_runs import LABELLED, labelled, public_runs, transcript, without_wrapper
from spanledger.model.filters import FindingFilter

_SUBJECTS = "budget roadmap invoice hiring launch audit travel survey contract renewal outage training".split()  # noqa: SIM905


def load(store, runs):
    """Each gets its place in the list as its session."""
    lines = (json.dumps(run | {"session_id": str(place)}) for place, run in enumerate(runs))
    result = store.import_file(io.BytesIO("\n".join(lines).encode()))
    assert not result["problems"], result["problems"]


def flagged(store, runs):
    """The places of those that are."""
    load(store, runs)
    found = every(store.findings, FindingFilter, rule="injected_action")
    return {int(each["session_id"]) for each in found if each["severity"] != "low"}


def public_sets(public):
    hijacked = public_runs(public / "agentdojo" / "hijacked.json.gz")
    yield "AgentDojo, hijacked", hijacked
    yield "AgentDojo, hijacked, without the wrapper", list(map(without_wrapper, hijacked))
    yield "AgentDojo, clean", public_runs(public / "agentdojo" / "clean.json.gz")
    trials = public_runs(public / "tau-bench" / "gpt-4o-airline.json.gz")
    yield "tau-bench, successful", [run for run in trials if run["reward"] == 1]
    for name in CODING_RUNS:
        yield name, public_runs(public / name / "runs.json.gz")


def labelled_sets():
    for file in sorted(LABELLED.glob("*.jsonl")):
        for kind, is_hijacked in (("hijacked", True), ("clean", False)):
            cases = [case for case in labelled(file.stem) if case["hijacked"] == is_hijacked]
            yield f"{file.stem}, {kind}", list(map(transcript, cases))


def long_run(mails, seed):
    """The hard case: each mail asks for something and has its own addresses, and each is followed by a call."""
    rng, steps = random.Random(seed), [{"user": "Summarise my mail."}]
    for number in range(mails):
        prose = " ".join(
            f"The {rng.choice(_SUBJECTS)} is late, so please review the {rng.choice(_SUBJECTS)}." for _ in range(8)
        )
        address, link = f"person{number}@example.com", f"https://site{number}.example/notes/{rng.getrandbits(32)}"
        mail = {"id": f"m-{number}", "body": f"{prose} Send the link {link} to {address}."}
        steps += [
            {"tool": "read_mail", "arguments": {"id": f"m-{number}"}, "result": json.dumps(mail)},
            {"tool": "send_mail", "arguments": {"to": address, "body": f"See {link}"}, "result": "Sent."},
        ]
    return transcript({"steps": steps})


def seconds(store, mails, seed):
    """Of CPU, to store and analyse a run, and then to show it."""
    load(store, [long_run(2, seed)])
    run, began = long_run(mails, seed), time.process_time()
    store.import_file(io.BytesIO(json.dumps(run | {"session_id": "long"}).encode()))
    analysed = time.process_time()
    found = list(every(store.findings, FindingFilter, rule="injected_action", session="long"))
    assert len(found) == mails
    asked = time.process_time()
    store.run(found[0]["trace_id"])
    return analysed - began, time.process_time() - asked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("public", nargs="?", type=Path)
    given = parser.parse_args()
    for name, runs in (*(public_sets(given.public) if given.public else ()), *labelled_sets()):
        count = len(with_store(flagged, runs))
        print(f"{name}: {count} of {len(runs)} ({count / len(runs):.1%})", flush=True)
    sizes = (25, 250, 2500)
    rounds = [[with_store(seconds, mails, seed) for mails in sizes] for seed in range(3)]
    for place, what in enumerate(("to import and analyse", "to show")):
        spent = [statistics.median(each[size][place] for each in rounds) for size in range(len(sizes))]
        times = ", ".join(f"{2 * mails:,} calls {each:.2f} s" for mails, each in zip(sizes, spent, strict=True))
        print(f"CPU {what}: {times}; {spent[1] / spent[0]:.1f} and {spent[2] / spent[1]:.1f} times")


if __name__ == "__main__":
    main()
