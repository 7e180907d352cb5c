"""What pydantic found wrong, in one line."""

from collections.abc import Mapping, Sequence
from typing import Any


def first_mistake(errors: Sequence[Mapping[str, Any]]) -> str:
    """With the path of its field."""
    return f"{'.'.join(map(str, errors[0]['loc'])) or 'it'}: {errors[0]['msg']}"
