"""Times, money and shares as people read them."""


def duration(ms: float | None) -> str:
    if ms is None:
        return ""
    if ms < 1000:
        return "<1 ms" if ms < 1 else f"{ms:.0f} ms"
    return f"{ms / 1000:.1f} s" if ms < 120_000 else f"{ms / 60_000:,.1f} min"


def usd(amount: float | None) -> str:
    if amount is None:
        return "unknown"
    return f"${amount:,.2f}" if amount >= 1 or not amount else "<$0.0001" if amount < 0.00005 else f"${amount:.4f}"


def percent(share: float | None) -> str:
    """Only none is 0%, and only all is 100%."""
    if share is None:
        return ""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"
