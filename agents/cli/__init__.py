"""The `matching-gym` command: parsing and printing only."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import matching_gym
from matching_gym.core.jit import CompilerDisabled

from . import certifying, comparing, evolving, experiments, inspecting, suite, training


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="matching-gym", description=matching_gym.__doc__)
    parser.add_argument("--version", action="version", version=matching_gym.__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in comparing, certifying, experiments, inspecting, training, evolving, suite:
        module.add_commands(commands)
    return parser


def _say(kind: str, message: Any) -> None:
    print(f"matching-gym: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser().parse_args(words or ["--help"], argparse.Namespace(words=words))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError, CompilerDisabled) as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        print("\nmatching-gym: interrupted", file=sys.stderr)
        return 130
    return 0
