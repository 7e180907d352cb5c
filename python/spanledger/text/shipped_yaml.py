"""Reads the YAML files that come with the package."""

from importlib.resources import files
from typing import Any

import yaml

LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def load(*path: str) -> Any:
    """`path` starts beneath `spanledger`."""
    return yaml.load(files("spanledger").joinpath(*path).read_text(encoding="utf-8"), LOADER)  # noqa: S506
