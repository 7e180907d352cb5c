"""The OTLP requests of real frameworks, in `tests/captures`."""

import json

from tests.support.program import ROOT

CAPTURES = {folder.name: folder for folder in sorted((ROOT / "tests" / "captures").iterdir())}


def expected(name):
    return json.loads((CAPTURES[name] / "expected.json").read_text())


def load(store, name, step=1):
    for file in sorted(CAPTURES[name].glob("*-*"))[::step]:
        assert store.load(file.read_bytes())["problems"] == []
