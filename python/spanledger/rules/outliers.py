"""What is usual for a figure and what is far beyond it, by statistics that a few wild runs cannot move."""

from collections import Counter
from math import ceil, log2

_DEVIATIONS = 4 * 1.4826
"""Four standard deviations, in median absolute deviations."""
_RARE, _FEW = 0.02, 3


def at_rank(values: Counter[float] | Counter[int], rank: float) -> float:
    """`values` counts how often each was seen. The least has the rank 1."""
    for value, times in sorted(values.items()):  # noqa: B007
        if (rank := rank - times) <= 0:
            break
    return value


def usual_and_limit(values: Counter[float], factor: float, floor: float) -> tuple[float, float]:
    """The median, and the least value that is far out.

    Sizes of runs are skewed, so the spread is taken on a logarithmic scale. Where most runs are alike the spread is 0
    and says nothing of the others, so a value must also be well beyond all but the largest few.
    """
    count = values.total()
    median = at_rank(values, count / 2)
    deviations: Counter[float] = Counter()
    for value, times in values.items():
        deviations[abs(log2(value + 1) - log2(median + 1))] += times
    spread = (median + 1) * 2 ** (_DEVIATIONS * at_rank(deviations, count / 2)) - 1
    large = at_rank(values, max(count - max(_FEW, ceil(_RARE * count)), 1))
    return median, max(factor * median, spread, 2 * large, floor)
