"""Formulas on columns, such as "end - start" or "status < 500". They are parsed, and never run."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

from rarequeue._checks import InputError, shown
from rarequeue._io.logs.formats.table import Table
from rarequeue._model.units import SECONDS, unit_or_none

_LONGEST = 500  # characters
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.And: "and", ast.Or: "or"}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_NUMBER, _LOGIC = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", r"(?:and|or|not)\b"
_TOKEN = re.compile(
    rf"(?P<sign>[-+*/()]|[<>=!]=|[<>=]|{_LOGIC})|(?P<text>'[^']*'|\"[^\"]*\")"
    rf"|(?P<number>{_NUMBER}) ?(?!{_LOGIC})(?P<unit>[^\W\d_]+\b)?"
    rf"|`(?P<quoted>[^`]+)`|(?P<word>\$\d+|(?:(?!\s{_LOGIC})[^-+*/()`<>=!])+)",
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


# An integer is the place of a column, and a string is text in quotes.
Formula = int | str | Constant | Operation


def parsed(text: str, table: Table) -> Formula:
    if (place := table.find(text)) is not None:
        return place
    if len(text) > _LONGEST:
        raise InputError(f"{shown(text)} has over {_LONGEST} characters. Give a shorter formula.")
    words, leaves = zip(*_tokens(text, table), ("", 0), strict=True)

    def built(node: ast.expr) -> Formula:
        match node:
            case ast.Name(name):
                return leaves[int(name[1:])]
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return Operation(_SIGNS[type(sign)], built(left), built(right))
            case ast.BoolOp(sign, parts):
                return reduce(partial(Operation, _SIGNS[type(sign)]), map(built, parts))
            case ast.UnaryOp(ast.USub() | ast.Not() as sign, inner):
                word = "not" if isinstance(sign, ast.Not) else "*"
                return Operation(word, Constant(-1.0), built(inner))
        raise SyntaxError

    try:
        spelt = " ".join(word.format(place) for place, word in enumerate(words))
        return built(ast.parse(spelt, mode="eval").body)
    except (SyntaxError, KeyError, RecursionError, MemoryError):
        raise InputError(
            f"{shown(text)} is neither a column nor arithmetic on columns. Use + - * / and "
            'brackets, as in "end - start", with `backquotes` around an odd name.'
        ) from None


def _tokens(text: str, table: Table) -> Iterator[tuple[str, Formula]]:
    """Each is Python's word for a sign, or else a placeholder with what it stands for."""
    # A name may hold spaces or signs, so the longest that fits is taken.
    names = sorted({name for name in table.names if re.search(r"[^\d.]", name)}, key=len)[::-1]
    either = "|".join(map(re.escape, names)) or "(?!)"
    known = re.compile(rf"(?:{either})(?=\s*(?:[-+*/)<>=!]|$)|\s+{_LOGIC})", re.IGNORECASE)
    while text := text.strip():
        if found := known.match(text):
            yield "x{}", table.place(found[0])
        elif not (found := _TOKEN.match(text)):
            raise InputError(f"{shown(text)} begins with a sign that has no partner. Correct it.")
        elif found["sign"]:
            yield "==" if found[0] == "=" else found[0].lower(), 0
        elif found["number"] and (unit := unit_or_none(found["unit"] or "s")):
            yield "x{}", Constant(float(found["number"]) * SECONDS[unit], bool(found["unit"]))
        else:
            name = found["quoted"] or found[0].strip()
            yield "x{}", name[1:-1] if found["text"] else table.place(name)
        text = text[found.end() :]


def parts_of(formula: Formula) -> list[Formula]:
    inner = (formula.left, formula.right) if isinstance(formula, Operation) else ()
    return [formula, *(part for own in inner for part in parts_of(own))]


def places_in(formula: Formula) -> list[int]:
    return [part for part in parts_of(formula) if isinstance(part, int)]


def signs_in(formula: Formula) -> set[str]:
    return {part.sign for part in parts_of(formula) if isinstance(part, Operation)}
