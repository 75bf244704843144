"""The laws by the names that model files use, and as short text."""

import functools
import inspect
import re
from collections.abc import Mapping
from typing import Any

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import distributions as renewal
from rarequeue._model import spreads, units
from rarequeue._model.bursty import FGN, MMPP, Schedule
from rarequeue._model.synonyms import SYNONYMS

BY_NAME: dict[str, type[renewal.Distribution]] = {
    law.__name__.lower(): law
    for law in (
        renewal.Exponential,
        renewal.Erlang,
        renewal.Gamma,
        renewal.Uniform,
        renewal.Deterministic,
        renewal.Hyperexponential,
        renewal.Coxian,
        renewal.Lomax,
        renewal.Lognormal,
        renewal.Weibull,
        renewal.Empirical,
        MMPP,
        FGN,
        Schedule,
    )
}


def name_of(law: renewal.Distribution) -> str:
    return type(law).__name__.lower()


def law_named(name: Any) -> type[renewal.Distribution]:
    return BY_NAME[check.one_of("dist", name, BY_NAME, SYNONYMS)]


_signature = functools.cache(inspect.signature)


def law_of(law: type[renewal.Distribution], given: Mapping[str, Any]) -> renewal.Distribution:
    """Builds a law from its parameters, whose names may be in any case. None counts as left out."""
    parameters = dict(_signature(law).parameters)
    percentiles = bool(parameters.pop("percentile", None))
    keys, fields = [*parameters, *(["p99"] if percentiles else [])], {}
    for key, value in given.items():
        key = key.strip().lower()
        if percentiles and spreads.PERCENTILE.fullmatch(key):
            # TOML reads p99.9 as the key 9 of a table p99.
            if isinstance(value, dict) and len(value) == 1:
                ((decimals, value),) = value.items()
                key = f"{key}.{decimals}"
        else:
            key = check.one_of("key", key, keys, SYNONYMS)
        if key in fields:
            raise InputError(f"the key {shown(key)} stands twice. Remove one.")
        fields[key] = value
    for key, entry in parameters.items():
        if entry.default is entry.empty and fields.get(key) is None:
            raise InputError(f"{shown(key)} is missing. Add it.")
    return law(**fields)


def short_law(key: str, text: str) -> renewal.Distribution:
    """Parses a short law. A rate or a mean time gives an exponential law, and any other is written
    as in "gamma mean=4min cv=0.5"."""
    if power := units.power_of(text):
        return renewal.Exponential(text) if power == units.RATE else renewal.Exponential(mean=text)
    name, *pieces = re.split(r"(?<![\w.])([\w.]++) *+=", re.sub(r"[\s,()]", " ", text))
    if not pieces:
        raise no_law(key, text)
    if len(set(pieces[::2])) < len(pieces) / 2:
        raise InputError(f"{shown(text)} has a key twice. Remove one.")
    values = [units.unquoted(value.strip()) for value in pieces[1::2]]
    return law_of(law_named(name.strip()), dict(zip(pieces[::2], values, strict=True)))


def no_law(key: str, given: Any) -> InputError:
    example = '"300/h"' if key == "arrivals" else '"4 min"'
    return InputError(
        f"{shown(given)} is not a law. Give a rate or a mean with its unit, such as {example}, for "
        'an exponential one; or name another, as in "lognormal mean=12ms cv=1.5".'
    )
