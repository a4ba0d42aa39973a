"""Table 1 of Pagare, Bandyopadhyay and Juneja, as published and as measured."""

import itertools
from typing import Any

from ..evaluating.evaluation import evaluate
from ..evaluating.statistics import mean_interval

# One-sided ATT and Top-Two, then two-sided ATT and Top-Two.
PUBLISHED = {
    "distinct": (1008.31, 1029.36, 337.20, 345.59),
    "serial": (1459.37, 1518.94, 1213.9, 1298.89),
    "spc": (1917.97, 2015.82, 1433.01, 1472.29),
}


def reproduce(stopping: str, **options: Any) -> list[dict[str, Any]]:
    """A row for each cell. `options` go to `evaluate`."""
    rows = []
    for market, cells in PUBLISHED.items():
        columns = itertools.product((False, True), ("att", "top-two"))
        for (two_sided, agent), published in zip(columns, cells, strict=True):
            result = evaluate(agent, market, two_sided, 1e-3, stopping, **options)
            mean, half_width = mean_interval(result.stopping_times)
            rows.append(
                {
                    "market": market,
                    "two_sided": two_sided,
                    "agent": agent,
                    "published": published,
                    "mean_samples": mean,
                    "half_width": half_width,
                    "relative_difference": mean / published - 1,
                    "errors": int(result.wrong.sum()),
                    "truncated": int(result.truncated.sum()),
                }
            )
    return rows
