"""Model files and tilt files."""

import inspect
import json
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._io.text import read_document, write_text
from rarequeue._model.distributions import Distribution, Empirical
from rarequeue._model.document import QUEUE_KEYS, model_document
from rarequeue._model.laws import BY_NAME
from rarequeue._model.network import Network
from rarequeue._model.queue import KEYS_WITH_LAWS, Queue
from rarequeue._simulation.tilt import Tilt


def load(path: str | os.PathLike[str]) -> Network:
    """The network in a TOML or JSON file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {shown(path)}. Give the path of a model file.")
    with check.at(os.fspath(path)):
        file = Path(path)
        document = _table(
            "the model", read_document(file), ["queues", "classes"], needed=["queues"]
        )
        queues = check.by_name("queues", document["queues"])
        return Network(
            [_queue(name, table, file.parent) for name, table in queues.items()],
            classes=document.get("classes", ()),
        )


def save(network: Network, path: str | os.PathLike[str]) -> None:
    """Writes a model file that `load` reads: JSON if its name ends in .json, and otherwise TOML."""
    check.instance("network", network, Network, "a Network")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {shown(path)}. Give the path of the file to write.")
    as_json = os.fspath(path).lower().endswith(".json")
    write_text(path, json.dumps(model_document(network), indent=2) if as_json else as_toml(network))


def as_toml(network: Network) -> str:
    sections = [
        "\n".join([f"[queues.{_key(name)}]", *(f"{k} = {_toml(v)}" for k, v in table.items())])
        for name, table in model_document(network)["queues"].items()
    ]
    classes = [f"classes = {_toml(network.classes)}"] if network.classes else []
    return "\n\n".join([*classes, *sections]) + "\n"


def _toml(value: Any) -> str:
    """One law to a line, which the libraries that write TOML do not offer."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def load_tilt(path: str) -> Tilt:
    """A tilt on its own, or the one in a saved result."""
    with check.at(path):
        document = read_document(Path(path))
        table = document.get("tilt", document)
        return Tilt(**_table("the tilt", table, ("arrivals", "services", "routes")))


def _queue(name: str, table: Any, folder: Path) -> Queue:
    with check.at(f"queue {shown(name)}"):
        fields = _table("it", table, QUEUE_KEYS, needed=["service"])
        for key in KEYS_WITH_LAWS:
            if key in fields:
                with check.at(key):
                    fields[key] = _laws(fields[key], folder)
    if "servers" in fields:
        fields["servers"] = _word(fields["servers"])
    return Queue(name, **fields)


def _laws(table: Any, folder: Path) -> Distribution | dict[str, Distribution]:
    """One law, or a table of them by name."""
    entries = {name: law for name, law in check.by_name("it", table).items() if law is not None}
    if not entries or not all(isinstance(entry, dict) for entry in entries.values()):
        return _distribution(table, folder)
    laws = {}
    for name, entry in entries.items():
        with check.at(name):
            laws[name] = _distribution(entry, folder)
    return laws


def _distribution(table: Any, folder: Path) -> Distribution:
    given = {_word(key): value for key, value in check.by_name("it", table).items()}
    if "dist" not in given:
        raise InputError('"dist" is missing. Name the law, as in dist = "exponential".')
    law = BY_NAME[check.one_of("dist", _word(given["dist"]), BY_NAME)]
    if law is Empirical and given.keys() & {"file", "column"}:
        fields = _table(
            "it", table, ("dist", "file", "column", "decimal"), needed=("file", "column")
        )
        file, column = (check.instance(key, fields[key], str, "text") for key in ("file", "column"))
        from rarequeue._io.logs.log_file import read_column

        with check.at(file):
            return Empirical(read_column(folder / file, column, fields.get("decimal")).tolist())
    parameters = inspect.signature(law).parameters
    needed = [name for name, entry in parameters.items() if entry.default is entry.empty]
    fields = _table("it", table, ["dist", *parameters], needed)
    del fields["dist"]
    return law(**fields)


def _table(
    name: str, table: Any, keys: Collection[str], needed: Collection[str] = ()
) -> dict[str, Any]:
    """The entries of a table, by keys in any letter case. A JSON null counts as left out."""
    fields: dict[str, Any] = {}
    for key, value in check.by_name(name, table).items():
        known = check.one_of("key", _word(key), keys)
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
