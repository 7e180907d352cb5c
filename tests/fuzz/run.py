"""Fuzzes with atheris for a bounded time: `make fuzz`. An input that fails is left in `found/`, which is a test."""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spanledger", "spanledger_sdk"]):
    # The classifier loads these only when it needs them, which would be too late to follow their branches.
    from spanledger.effects.commands import dispatch  # noqa: F401
    from spanledger.effects.languages import graphql, javascript, python, shell, sql  # noqa: F401
    from spanledger.effects.tools import dispatch as tools  # noqa: F401
    from tests.fuzz.targets import TARGETS

ODD = [None, True, -1, 0, 1.5, 1e308, 2**63, 2**64, 10**30, "", "-1", "1e999", "NaN", "\0", "\ud800", "{}", "[null]"]
ODD += [[], {}, [None], [[]], [{}], {"a": {}}]
ODD += [{f"{kind}Value": each} for kind in ("int", "double", "string") for each in (-1, 2**64 - 1, 1e308, "NaN")]
ODD += [{"boolValue": True}, {"arrayValue": {"values": [{}]}}, {"kvlistValue": {"values": [{}]}}]


def changed(value, chance):
    """With one part of it, also of JSON within text, replaced by an odd value."""
    if isinstance(value, str) and value[:1] in ("{", "[") and chance.random() < 0.9:
        try:
            return json.dumps(changed(json.loads(value), chance))
        except ValueError:
            pass
    if isinstance(value, dict | list) and value and chance.random() < 0.95:
        keys = list(value) if isinstance(value, dict) else range(len(value))
        [key] = chance.choices(keys, [len(str(value[key])) + 10 for key in keys])
        value[key] = changed(value[key], chance)
        return value
    return chance.choice(ODD)


def mutate(data, size, seed):
    """Changed bytes are seldom JSON still, so half the time the structure is changed."""
    chance = random.Random(seed)
    if chance.random() < 0.5:
        for pieces in ([data], data.split(b"\n")):
            place = chance.randrange(len(pieces))
            try:
                pieces[place] = json.dumps(changed(json.loads(pieces[place]), chance)).encode()
            except (ValueError, RecursionError):
                continue
            return b"\n".join(pieces)[:size]
    return atheris.Mutate(data, size)


def fuzz(name, corpus, seconds, seed):
    target, seeds = TARGETS[name]
    for number, data in enumerate(seeds()):
        (corpus / str(number)).write_bytes(data)
    found = Path(__file__).with_name("found") / f"{name}-"
    options = f"-max_total_time={seconds} -seed={seed} -max_len=32768 -timeout=20 -verbosity=0 -print_final_stats=1"
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-artifact_prefix={found}", *options.split()], target, custom_mutator=mutate
    )
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=list(TARGETS))
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--corpus", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.corpus:
        fuzz(given.targets[0], given.corpus, given.seconds, given.seed)
    failed = []
    for name in given.targets:
        # libFuzzer ends the process that it runs in.
        with tempfile.TemporaryDirectory() as corpus:
            options = f"{name} --seconds {given.seconds} --seed {given.seed} --corpus".split()
            if subprocess.run([sys.executable, "-m", __spec__.name, *options, corpus]).returncode:
                failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
