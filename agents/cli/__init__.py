"""The `matching-gym` command: parsing and printing only."""

import argparse
import codecs
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import matching_gym

# Each command's module and summary. A module is imported only if one of its commands is run.
COMMANDS = {
    "compare": (".comparing", "Compare agents on the same episodes."),
    "reproduce": (".comparing", "Show the paper's Table 1, published and measured."),
    "speed": (".comparing", "Measure speed, as ratios within one run."),
    "certify": (".inspecting", "Simulate one episode on a market, and give its matching."),
    "experiment": (".experiments", "Plan a live experiment, and run it from spreadsheets."),
    "bound": (".inspecting", "Give the lower bound T* and the optimal weights."),
    "plot": (".inspecting", "Draw one of the paper's three kinds of figure."),
    "market": (".inspecting", "Summarise a market as it is read, or save it."),
    "template": (".templates", "Write a blank workbook, in the layout that needs no guess."),
    "train": (".training", "Train a policy with PPO on freshly drawn markets."),
    "evolve": (".evolve", None),  # superseded, so the main help leaves it out
    "benchmark": (".suite", "Run the standard suite, or resume it, and print the scores."),
    "report": (".suite", "Turn results of the suite into one HTML page."),
}
_SPELLINGS = str.maketrans(
    {"δ": "delta", "ε": "epsilon", "β": "beta", "→": "->", "×": "x", "±": "+-"}
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _parser(command: str) -> argparse.ArgumentParser:
    parser = _Parser(prog="matching-gym", description=matching_gym.__doc__)
    parser.add_argument("--version", action="version", version=matching_gym.__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    if command in COMMANDS:
        importlib.import_module(COMMANDS[command][0], __package__).add_commands(commands)
    else:
        for name, (_, summary) in COMMANDS.items():
            if summary:
                commands.add_parser(name, help=summary)
            else:
                commands.add_parser(name)
    return parser


def _say(kind: str, message: object) -> None:
    from matching_gym._compiler.errors import say

    say(f"{kind}: {' '.join(str(message).splitlines())}")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For an output that lacks a character, as a pipe on Windows does."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_SPELLINGS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _cause(error: Exception) -> object:
    from matching_gym.storage import explained

    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"out of memory{detail}; try a smaller market or table, or fewer episodes or workers"
    if isinstance(error, OSError) and error.errno:
        return f"{error.filename}: {explained(error)}" if error.filename else explained(error)
    return error


def main(argv: Sequence[str] | None = None) -> int:
    codecs.register_error("spelt-out", _spelt_out)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spelt-out")
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser("".join(words[:1])).parse_args(
        words or ["--help"], argparse.Namespace(words=words)
    )
    from matching_gym._compiler import CompileError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError, CompileError) as error:
        _say("error", _cause(error))
        return 2
    except KeyboardInterrupt:
        print("\nmatching-gym: interrupted", file=sys.stderr)
        return 130
    return 0
