"""Statements that set nothing. Those that cannot change a case are skipped, arguments and all."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

from lmpcore.formats.matlab.syntax import Command, Refusal

CLEARING = ("clear", "clearvars")

# A file may keep what these return in a variable, as long as the case does not depend on it.
NOT_COMPUTED = {
    "tic", "toc", "clock", "cputime", "date", "datestr", "datetime", "now", "mfilename", "pwd", "sprintf",
    "num2str", "int2str", "mat2str", "mpver", "mpoption", "runpf", "rundcpf", "runopf", "rundcopf",
    "runuopf", "runduopf", "runopf_w_res", "runcpf", "run_pf", "run_opf", "run_cpf", "makeYbus", "makeBdc",
    "makePTDF", "makeLODF", "total_load",
}  # fmt: skip
_HARMLESS = NOT_COMPUTED | {
    "clc", "clf", "close", "home", "format", "more", "echo", "diary", "warning", "beep", "pause", "drawnow",
    "disp", "display", "fprintf", "printf", "puts", "fdisp", "fflush", "who", "whos", "addpath", "rmpath",
    "pkg", "rng", "figure", "hold", "grid", "plot", "bar", "spy", "title", "xlabel", "ylabel", "legend",
    "save", "savecase", "printpf", "case_info", "size", "numel", "length", "sum",
}  # fmt: skip
# These set variables even as an argument of another function.
_SETS_VARIABLES = re.compile(r"\b(?:eval|evalc|evalin|assignin)[ \t]*\(")
_ARGUMENT = re.compile(r"[^\s(),'\"]+")
_EVERYTHING = {"all", "-all", "-a", "variables", "-variables", "-v", "classes"}


def is_command(word: str) -> bool:
    return word in _HARMLESS or word in (*CLEARING, "define_constants", "return")


def not_understood(text: str, line: int) -> Refusal:
    shown = text[:50].partition("\n")[0].rstrip()
    return Refusal(
        f"{shown!r} is not understood: a case file may hold assignments, if blocks, and statements that "
        "change nothing; if it needs MATLAB, load it there and save the result with savecase",
        line,
    )


def require_harmless(command: Command) -> None:
    if command.word == "error":
        raise Refusal(f"the file stops itself with {command.text[:200]}")
    if command.word not in _HARMLESS or _SETS_VARIABLES.search(command.text):
        raise not_understood(command.text, command.line)


def cleared(command: Command, variables: Iterable[str]) -> list[str]:
    """The variables that a ``clear`` removes."""
    words = _ARGUMENT.findall(command.text)[1:]
    at = next((at for at, word in enumerate(words) if word in ("-except", "-x", "-exclusive")), len(words))
    named, spared = words[:at], words[at + 1 :]
    if not named or _EVERYTHING.intersection(named):
        named = ["*"]
    elif "-regexp" in words or len(words) > 100:
        raise not_understood(command.text, command.line)
    return [
        name
        for name in variables
        if any(fnmatchcase(name, each) for each in named)
        and not any(fnmatchcase(name, each) for each in spared)
    ]
