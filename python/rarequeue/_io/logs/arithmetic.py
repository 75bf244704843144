"""Arithmetic on columns, such as "end - start". It is parsed, and never run as code."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

from rarequeue._checks import InputError, shown
from rarequeue._io.logs.formats.table import Table
from rarequeue._model.units import SECONDS, unit_or_none

_LONGEST = 500  # characters
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<sign>[-+*/()])|(?P<number>{_NUMBER}) ?(?P<unit>[^\W\d_]+\b)?"
    r"|`(?P<quoted>[^`]+)`|(?P<word>\$\d+|[^-+*/()`]+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Constant:
    value: float
    in_seconds: bool = False


@dataclass(frozen=True)
class Operation:
    sign: str
    left: "Formula"
    right: "Formula"


# An integer is the place of a column.
Formula = int | Constant | Operation


def parsed(text: str, table: Table) -> Formula:
    if (place := table.find(text)) is not None:
        return place
    if len(text) > _LONGEST:
        raise InputError(f"{shown(text)} has over {_LONGEST} characters. Give a shorter formula.")
    leaves: list[Formula] = []
    words = []
    for token in _tokens(text, table):
        words.append(token if isinstance(token, str) else f"x{len(leaves)}")
        leaves += [] if isinstance(token, str) else [token]

    def built(node: ast.expr) -> Formula:
        match node:
            case ast.Name(name):
                return leaves[int(name[1:])]
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return Operation(_SIGNS[type(sign)], built(left), built(right))
            case ast.UnaryOp(ast.USub(), inner):
                return Operation("*", Constant(-1.0), built(inner))
        raise SyntaxError

    try:
        return built(ast.parse(" ".join(words), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(
            f"{shown(text)} is neither a column nor arithmetic on columns. Use + - * / and "
            'brackets, as in "end - start", with `backquotes` around an odd name.'
        ) from None


def _tokens(text: str, table: Table) -> Iterator[str | Formula]:
    # A name may hold spaces or signs, so the longest that fits is taken.
    names = sorted({name for name in table.names if re.search(r"[^\d.]", name)}, key=len)[::-1]
    known = re.compile(
        f"(?:{'|'.join(map(re.escape, names)) or '(?!)'})(?=\\s*(?:[-+*/)]|$))", re.I
    )
    while text := text.strip():
        if found := known.match(text):
            yield table.place(found[0])
        elif not (found := _TOKEN.match(text)):
            raise InputError(f"{shown(text)} opens a backquote that it does not close. Close it.")
        elif found["sign"]:
            yield found["sign"]
        elif found["number"] and (unit := unit_or_none(found["unit"] or "s")):
            yield Constant(float(found["number"]) * SECONDS[unit], bool(found["unit"]))
        else:
            yield table.place(found["quoted"] or found[0].strip())
        text = text[found.end() :]


def places_in(formula: Formula | None) -> list[int]:
    if isinstance(formula, Operation):
        return places_in(formula.left) + places_in(formula.right)
    return [formula] if isinstance(formula, int) else []


def signs_in(formula: Formula) -> set[str]:
    if not isinstance(formula, Operation):
        return set()
    return {formula.sign} | signs_in(formula.left) | signs_in(formula.right)
