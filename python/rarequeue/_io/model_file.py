"""Model files and tilt files."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._io.text import read_document, read_text, write_text
from rarequeue._model import units
from rarequeue._model.distributions import Distribution, Empirical
from rarequeue._model.document import QUEUE_KEYS, model_document
from rarequeue._model.laws import law_kind, no_law, short_law, tabled_law
from rarequeue._model.measured import Histogram
from rarequeue._model.network import Network
from rarequeue._model.queue import Queue
from rarequeue._model.rules.registry import KEY_SYNONYMS, KEYS_WITH_LAWS
from rarequeue._model.synonyms import SYNONYMS
from rarequeue._simulation.tilt import Tilt

_MODEL_KEYS = ("queues", "classes", "time_unit", "caveats", "evidence", "objectives", "costs")
_EVIDENCE = (
    "# What the log itself showed, as [threshold, share beyond it, occasions]. Answers are held\n"
    "# against it while the queue keeps the laws that were fitted.\n"
)
# No table or list of a model lies deeper in a queue.
_DEEPEST = 12
_TIMEOUT = (
    '"timeout" is no key of a queue, and can mean two things. If the caller stops waiting while '
    'this queue goes on with the work, put it on the call, as in calls = [{ to = "api", timeout = '
    '"1 s" }]. If those who have waited that long leave the line, give this queue a "patience".'
)
_TELLING_A_LAW = ("dist", "distribution", "type", "mean", "rate", "median", "value")


def load(path: str | os.PathLike[str]) -> Network:
    """The network in a TOML or JSON file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {shown(path)}. Give the path of a model file.")
    with check.at(os.fspath(path)):
        return network_in(read_document(Path(path)), Path(path).parent)


def network_in(document: Any, folder: Path) -> Network:
    """Builds a network from a parsed model file. File names in it are relative to `folder`."""
    fields = _table("the model", document, _MODEL_KEYS, needed=["queues"])
    tables = check.by_name("queues", fields.pop("queues"))
    with check.at("time_unit"):
        unit = units.unit_named(fields.get("time_unit", "s"))
    with units.reading_in(unit):
        return Network([_queue(name, table, folder) for name, table in tables.items()], **fields)


def save(network: Network, path: str | os.PathLike[str]) -> None:
    """Writes a model file that `load` reads: JSON if its name ends in .json, and otherwise TOML."""
    check.instance("network", network, Network, "a Network")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {shown(path)}. Give the path of the file to write.")
    as_json = os.fspath(path).lower().endswith(".json")
    write_text(path, json.dumps(model_document(network), indent=2) if as_json else as_toml(network))


def as_toml(network: Network) -> str:
    document = model_document(network)
    sections = [
        "\n".join([f"[queues.{_key(name)}]", *(f"{k} = {_toml(v)}" for k, v in table.items())])
        for name, table in document.pop("queues").items()
    ]
    if caveats := document.pop("caveats", None):
        sections.insert(0, "caveats = [\n" + "".join(f"  {_toml(c)},\n" for c in caveats) + "]")
    if evidence := document.pop("evidence", None):
        replays = "".join(f"  {_toml(own)},\n" for own in evidence.pop("replays"))
        keys = "".join(f"{key} = {_toml(value)}\n" for key, value in evidence.items())
        sections.append(f"{_EVIDENCE}[evidence]\n{keys}replays = [\n{replays}]")
    head = [f"{key} = {_toml(value)}" for key, value in document.items()]
    return "\n\n".join([*head, *sections]) + "\n"


def _toml(value: Any) -> str:
    """A table is written inline, so that each law takes one line."""
    import tomlkit

    def inline(own: Any) -> Any:
        if isinstance(own, dict):
            (table := tomlkit.inline_table()).update({key: inline(own[key]) for key in own})
            return table
        return list(map(inline, own)) if isinstance(own, list | tuple) else own

    (holder := tomlkit.array()).append(inline(value))
    return holder.as_string()[1:-1]


def _key(name: str) -> str:
    import tomlkit

    return tomlkit.key(name).as_string()


def load_tilt(path: str) -> Tilt:
    """A tilt on its own, or the one in a saved result."""
    with check.at(path):
        document = read_document(Path(path))
        table = document.get("tilt", document)
        return Tilt(**_table("the tilt", table, ("arrivals", "services", "routes")))


def _queue(name: str, table: Any, folder: Path) -> Queue:
    with check.at(f"queue {shown(name)}"):
        if "timeout" in map(_word, check.by_name("it", table)):
            raise InputError(_TIMEOUT)
        fields = _table("it", table, QUEUE_KEYS)
        for key, given in fields.items():
            with check.at(key):
                laws = key in KEYS_WITH_LAWS
                fields[key] = (
                    _laws(key, given, folder) if laws else _unquoted(given, key == "calls")
                )
    if "servers" in fields:
        fields["servers"] = _word(fields["servers"])
    return Queue(name, **fields)


def _unquoted(value: Any, calls: bool = False, depth: int = _DEEPEST) -> Any:
    """Numbers and percentages that were written as text become numbers. The name of the queue that
    a call goes to stays text."""
    if not depth:
        raise InputError(
            "it has tables or lists within each other too deep for a model. Flatten them."
        )
    if isinstance(value, list):
        return [_unquoted(entry, calls, depth - 1) for entry in value]
    if isinstance(value, dict):
        return {
            key: entry if calls and _word(key) == "to" else _unquoted(entry, calls, depth - 1)
            for key, entry in value.items()
        }
    return units.unquoted(value)


def _laws(key: str, given: Any, folder: Path) -> Distribution | dict[str, Distribution]:
    """One law, or a table of them by name."""
    table = given if isinstance(given, dict) else {}
    entries = {name: law for name, law in table.items() if law is not None}
    # A table of short laws is told from one law by the keys and numbers that a law would have.
    if not entries or not all(
        isinstance(entry, dict) or (isinstance(entry, str) and _word(name) not in _TELLING_A_LAW)
        for name, entry in entries.items()
    ):
        return _distribution(key, given, folder)
    laws = {}
    for name, entry in entries.items():
        with check.at(name):
            laws[name] = _distribution(key, entry, folder)
    return laws


def _distribution(key: str, table: Any, folder: Path) -> Distribution:
    if isinstance(table, str):
        return short_law(key, table)
    if not isinstance(table, dict):
        raise no_law(key, table)
    law = law_kind(table)
    if law is Empirical and set(map(_word, table)) & {"file", "column"}:
        fields = _table(
            "it", table, ("dist", "file", "column", "decimal"), needed=("file", "column")
        )
        file, column = (check.instance(key, fields[key], str, "text") for key in ("file", "column"))
        from rarequeue._io.logs.log_file import read_column

        with check.at(file):
            return Empirical(read_column(folder / file, column, fields.get("decimal")).tolist())
    if law is Histogram and set(map(_word, table)) & {"file", "metric"}:
        fields = _table("it", table, ("dist", "file", "metric"), needed=("file", "metric"))
        file, metric = (check.instance(key, fields[key], str, "text") for key in ("file", "metric"))
        from rarequeue._io.prometheus import histogram_in

        with check.at(file):
            return histogram_in(read_text(folder / file), metric)
    return tabled_law(_unquoted(table))


def _table(
    name: str, table: Any, keys: Collection[str], needed: Collection[str] = ()
) -> dict[str, Any]:
    """The entries of a table, by keys in any letter case. A JSON null counts as left out."""
    fields: dict[str, Any] = {}
    for key, value in check.by_name(name, table).items():
        known = check.one_of("key", _word(key), keys, KEY_SYNONYMS + SYNONYMS)
        if known in fields:
            raise InputError(f"the key {shown(known)} stands twice. Remove one.")
        if value is not None:
            fields[known] = value
    for key in needed:
        if key not in fields:
            raise InputError(f"{shown(key)} is missing. Add it.")
    return fields


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value
