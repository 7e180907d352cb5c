"""Scores the redactor on model-labelled commands, configs and code: `python -m benchmarks.redaction_cases`.

In a case `§` stands for a secret. It must be `masked`, or `unchanged`, or the redactor `keeps` its `part`.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from spanledger_sdk.redaction import Redactor

SETS = ("hard", "tuned", "held_out")
SECRETS = ("hunter2-Zq81x", "Xk29fLq0Pz7w", "9f8e7d6c5b4a3f2e1d0c")
_redact = Redactor().redact


def cases(name: str) -> list[dict[str, Any]]:
    lines = (Path(__file__).with_name("secrets") / f"{name}.jsonl").read_text(encoding="utf-8").splitlines()
    return list(map(json.loads, lines))


def is_right(case: dict[str, Any]) -> bool:
    """With each of the secrets, both as it is and as a string in JSON."""
    for secret in SECRETS:
        text = case["text"].replace("§", secret)
        for kept in (_redact(text), json.loads(_redact(json.dumps({"command": text})))["command"]):
            is_whole = kept == text if case["expect"] == "unchanged" else case.get("part", "") in kept
            if secret[-5:] in kept or not is_whole:
                return False
    return True


def main() -> None:
    for name in SETS:
        counts = Counter((case["expect"], is_right(case)) for case in cases(name))
        kinds = (
            f"{kind} {counts[kind, True]} of {counts[kind, True] + counts[kind, False]}"
            for kind in ("masked", "unchanged", "keeps")
        )
        print(f"{name}: {', '.join(kinds)}")


if __name__ == "__main__":
    main()
