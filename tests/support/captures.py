"""The OTLP requests of real frameworks, in `tests/captures`."""

import json

from tests.support.program import ROOT

CAPTURES = {folder.name: folder for folder in sorted((ROOT / "tests" / "captures").iterdir())}


def expected(name):
    return json.loads((CAPTURES[name] / "expected.json").read_text())


def files_of(*names):
    """In the order in which they were sent."""
    return [file for name in names for file in sorted(CAPTURES[name].glob("*-*"))]


def load(store, name):
    for file in files_of(name):
        assert store.load(file.read_bytes())["problems"] == []
