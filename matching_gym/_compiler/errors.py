"""What the compiler says: notices, and short errors in place of numba's long ones."""

import dis
import linecache
import re
import sys
from collections.abc import Callable
from typing import Any

from .fingerprints import is_ours

_said: set[str] = set()


def say(message: str) -> None:
    """On a line of its own, even beside a progress bar."""
    from tqdm import tqdm

    # Workers speak too, so this is one write, and takes no lock that a fork may have copied.
    tqdm.write(f"matching-gym: {message}\n", file=sys.stderr, end="", nolock=True)


def say_once(topic: str, message: str) -> None:
    if topic not in _said:
        _said.add(topic)
        say(message)


class PipelineFailure(Exception):
    """The fast pipeline broke, through no fault of the source."""

    def __str__(self) -> str:
        cause = self.args[0]
        return f"the fast pipeline failed ({type(cause).__name__}: {cause!s:.200})".replace(
            "\n", " "
        )


class CompileError(TypeError):
    """A mistake in source that is to be compiled."""

    @classmethod
    def at(cls, file: str, line: int, message: str) -> "CompileError":
        source = linecache.getline(file, line).strip()
        return cls(f"{file}, line {line}: {message}" + f"\n    {source}" * bool(source))


def refuse_print(function: Callable[..., Any]) -> None:
    code = function.__code__
    for step in dis.get_instructions(code) if {"print", "breakpoint"} & {*code.co_names} else ():
        if step.opname == "LOAD_GLOBAL" and step.argval in ("print", "breakpoint"):
            raise CompileError.at(
                code.co_filename,
                (step.positions and step.positions.lineno) or code.co_firstlineno,
                f"compiled code cannot call {step.argval}; set NUMBA_DISABLE_JIT=1 to run it as "
                "plain Python",
            )


# What numba may say, and how we put it. Our own reasons are marked, to be found inside its text.
_REASONS = {
    "«(.*?)»": "{}",
    r"name '(\w+)':.*<class 'function'>": "{} is called from compiled code, so it needs @hot",
    r"Untyped global name '(\w+)'": "compiled code cannot use {}; share code in @hot functions",
    r"NRT|>>> (?:empty|zeros|ones|full|array)\(": "compiled code cannot make arrays; use a field",
    "use of getiter": "compiled code loops over a range of positions, not over a field",
    r"opcode \(IMPORT": "compiled code cannot import; do that at the top of the module",
}
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|Raised from (.+) \((\d+)\)')
_NOISE = re.compile(
    r"Failed in|No implementation|There are|- Of which|Overload|With arg|Rejected|>>>"
)


def explain(error: Exception, functions: list[Callable[..., Any]]) -> CompileError:
    """The innermost cause in numba's message, at the first place in one of these functions."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    reasons = [
        *(
            own.format(*m.groups())
            for said, own in _REASONS.items()
            if (m := re.search(said, text))
        ),
        *(f"compiled code cannot do {call}" for call in re.findall(">>> (.*)", text)[-1:]),
        *(line for line in lines if not _NOISE.search(line)),
    ]
    reason = (reasons or lines)[0]
    file, line = _place(text, functions)
    # Where our code calls an author's method, the mistake is in that method.
    source, authors = linecache.getline(file, line), [f for f in functions if not is_ours(f)]
    if all(function.__code__.co_filename != file for function in authors):
        for function in authors:
            if f".{function.__name__}(" in source:
                file, line = function.__code__.co_filename, function.__code__.co_firstlineno
                line += linecache.getline(file, line).lstrip().startswith("@")
    return CompileError.at(file, line, reason)


def _place(text: str, functions: list[Callable[..., Any]]) -> tuple[str, int]:
    files = [function.__code__.co_filename for function in functions]
    for found in _PLACE.findall(text):
        name, line = filter(None, found)
        for file in files:  # numba may shorten a path
            if file.endswith(name.lstrip("./")):
                return file, int(line)
    return files[0], functions[0].__code__.co_firstlineno
