"""Tables and JSON on standard output."""

import json
import math
from collections.abc import Sequence
from typing import Any

from tabulate import tabulate

from matching_gym.envs.rendering import printable


def side_text(two_sided: bool) -> str:
    return "two-sided" if two_sided else "one-sided"


def print_table(rows: Sequence[dict[str, str]], text_columns: int = 1) -> None:
    cells = [[printable(cell) for cell in row.values()] for row in rows]
    align = ["left" if column < text_columns else "right" for column in range(len(rows[0]))]
    print(tabulate(cells, list(rows[0]), colalign=align, disable_numparse=True))


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(_finite({"version": 1} | document), indent=2))
