"""A formula over a network's counts, such as "web.content >= 20 and db.waiting >= 5".

It is parsed by Python's grammar, and never run. Each comparison becomes a sum of whole multiples of
counts that must reach a whole number.
"""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rarequeue import _checks as check
from rarequeue._checks import CertainError, ImpossibleError, InputError, shown
from rarequeue._model.network import Network

_LARGEST = 10**9  # of a number
_COUNTS = ("content", "waiting", "serving")
_FORM = 'Compare counts with whole numbers, as in "web.content >= 20 and db.waiting >= 5".'


class Term(NamedTuple):
    service: int  # a buffer's number
    name: str
    factor: int = 1


class Condition(NamedTuple):
    """The core's record of that name."""

    terms: tuple[Term, ...] = ()
    least: int = 0
    parts: tuple["Condition", ...] = ()
    any: bool = False

    def negated(self) -> "Condition":
        if self.parts:
            return Condition(parts=tuple(part.negated() for part in self.parts), any=not self.any)
        return Condition(tuple(t._replace(factor=-t.factor) for t in self.terms), 1 - self.least)

    def comparisons(self) -> Iterator["Condition"]:
        for part in self.parts:
            yield from part.comparisons()
        if not self.parts:
            yield self

    def may_hold(self, network: Network) -> bool:
        """False if the queues' sizes rule it out."""
        if self.parts:
            return (any if self.any else all)(part.may_hold(network) for part in self.parts)
        return sum(t.factor * _most(network, t) for t in self.terms if t.factor > 0) >= self.least


def condition_of(formula: str, network: Network) -> Condition:
    with check.at(f"when is {shown(formula)}"):
        names, known = _names(network), list[tuple[Term, ...]]()

        def placeholder(found: re.Match[str]) -> str:
            known.append(names[found[0]])
            return f" _{len(known) - 1} "

        longest_first = "|".join(
            map(re.escape, sorted(filter(formula.count, names), key=len)[::-1])
        )
        text = re.sub(rf"(?<![\w.])(?:{longest_first or '(?!)'})(?![\w.])", placeholder, formula)
        for word in re.findall(r"(?<!\w)[^\W\d][\w.-]*|(?<!\w)\d+[^\W\d][\w.]*", formula):
            if word.lower() not in ("and", "or", "not") and word in re.split(
                r"[\s()<>=!+*]+", text
            ):
                check.one_of("count", word, names)
        try:
            tree = ast.parse(" ".join(text.lower().split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"it is no formula. {_FORM} Equality is ==.") from None
        return _condition(tree.body, known)


def require_uncertain(condition: Condition, formula: str, network: Network) -> None:
    if not condition.may_hold(network):
        raise ImpossibleError(
            f"when is {shown(formula)}, which the queues' sizes rule out. Ask for smaller counts."
        )
    if not condition.negated().may_hold(network):
        raise CertainError(f"when is {shown(formula)}, which always holds. Ask for more.")


def _names(network: Network) -> dict[str, tuple[Term, ...]]:
    """Each count by its name. With one queue, the queue's name may be left out."""
    names, buffers = dict[str, tuple[Term, ...]](), network._buffers
    for place, queue in enumerate(network.queues):
        own = buffers.beside(place * len(buffers.classes))
        counts = {name: tuple(Term(buffer, name) for buffer in own) for name in _COUNTS}
        for kind, buffer in zip(network.classes, own, strict=False):
            counts |= {f"{kind}.{name}": (Term(buffer, name),) for name in _COUNTS}
        counts |= {name: (Term(own[0], name),) for rule in queue._rules for name in rule.counts}
        if buffers.blocked_by[own].any():
            counts["blocked"] = (Term(own[0], "blocked"),)
        names |= {f"{queue.name}.{name}": terms for name, terms in counts.items()}
        names |= counts if len(network.queues) == 1 else {}
    return names


def _most(network: Network, term: Term) -> float:
    own = network._buffers.dynamics(term.service)
    serving = own.capacity if own.sharing else own.servers
    most = {"content": own.capacity, "waiting": own.capacity, "serving": serving}
    return own.stations * most.get(term.name, math.inf)


def _condition(node: ast.expr, known: list[tuple[Term, ...]]) -> Condition:
    match node:
        case ast.BoolOp(op, values):
            parts = tuple(_condition(value, known) for value in values)
            return Condition(parts=parts, any=isinstance(op, ast.Or))
        case ast.UnaryOp(ast.Not(), operand):
            return _condition(operand, known).negated()
        case ast.Compare(left, ops, others):
            sides = [_sum(side, known) for side in (left, *others)]
            return Condition(parts=tuple(map(_compared, sides, ops, sides[1:])))
    raise InputError(f"a part of it compares nothing. {_FORM}")


def _compared(left: Counter[Term | None], op: ast.cmpop, right: Counter[Term | None]) -> Condition:
    def at_least(one: Counter[Term | None], other: Counter[Term | None]) -> Condition:
        factors = {key: one[key] - other[key] for key in (*one, *other)}
        terms = tuple(key._replace(factor=factor) for key, factor in factors.items() if key)
        return Condition(terms, -factors.get(None, 0))

    above, below = at_least(left, right), at_least(right, left)
    equal = Condition(parts=(above, below))
    meanings = {
        ast.GtE: above,
        ast.LtE: below,
        ast.Gt: below.negated(),
        ast.Lt: above.negated(),
        ast.Eq: equal,
        ast.NotEq: equal.negated(),
    }
    if type(op) not in meanings:
        raise InputError(f"it compares by a word. {_FORM}")
    return meanings[type(op)]


def _sum(node: ast.expr, known: list[tuple[Term, ...]], factor: int = 1) -> Counter[Term | None]:
    """The factor of each count. That of None is the constant."""
    total = Counter[Term | None]()
    match node:
        case ast.Name(name) if name[1:].isdecimal() and int(name[1:]) < len(known):
            total.update(dict.fromkeys(known[int(name[1:])], factor))
        case ast.Constant(int(number)) if not isinstance(number, bool):
            total[None] = factor * number
        case ast.UnaryOp(ast.USub(), operand):
            total = _sum(operand, known, -factor)
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            total = _sum(left, known, factor)
            total.update(_sum(right, known, factor if isinstance(op, ast.Add) else -factor))
        case ast.BinOp(ast.Constant(int(n)), ast.Mult(), other) | ast.BinOp(
            other, ast.Mult(), ast.Constant(int(n))
        ):
            total = _sum(other, known, factor * n)
        case _:
            raise InputError(f"it holds more than sums of counts and whole numbers. {_FORM}")
    if any(abs(value) > _LARGEST for value in total.values()):
        raise InputError(f"it holds a number above {_LARGEST:,}. Give smaller ones.")
    return total
