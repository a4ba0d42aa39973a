"""Finds a study's tables among the sheets of a workbook."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

from matching_gym.files.cells import sheet_titles
from matching_gym.files.options import ReadOptions
from matching_gym.files.sheet import Sheet

from .logs import read_table
from .repeats import studies_in

SHEET_COLUMNS = "trial", "player", "arm"


def tables_in(
    path: Path, options: ReadOptions, columns: Sequence[str], study: str | None
) -> list[Sheet]:
    """Those with these columns, less any of another study if that leaves some.

    Where none has them, the file's one table.
    """
    own, foreign = list[ReadOptions](), list[ReadOptions]()
    titles = [] if options.sheet else sheet_titles(path)
    for title in titles if titles[1:] else ():
        chosen = dataclasses.replace(options, sheet=title)
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            if all(map((table := read_table(path, chosen)).lookup, columns)):
                (foreign if studies_in(table) - {study} else own).append(chosen)
    return [read_table(path, chosen) for chosen in own or foreign or [options]]
