def answers_as_before(case: dict, replayed: dict) -> tuple[float, str]:
    """A model as judge would be asked here."""
    return float(replayed["output"] == case["output"]), f"it said {replayed['output']!r}"
