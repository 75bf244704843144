"""Spans as they were exported, and the trees that they form once they are repaired."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from rarequeue._arrays import Flags, Integers
from rarequeue._checks import InputError, folded

MOST_NESTED = 1024
UNNAMED = "unknown_service"  # as OpenTelemetry calls one
# The first three fields are hashes, and the next three are places in the lists of names.
ROW = np.dtype(
    [(name, np.int64) for name in ("trace", "key", "parent_key")]
    + [(name, np.int32) for name in ("service", "name", "peer")]
    + [("kind", np.int8), ("failed", bool), ("start", np.int64), ("end", np.int64)]
    + [("share", np.float32)]
)
_MIXER = np.int64(0x5851F42D4C957F2D)


class Kind(IntEnum):
    INTERNAL, SERVER, CONSUMER, CLIENT, PRODUCER = range(5)


@dataclass
class Spans:
    rows: Any  # of the type `ROW`
    services: list[str]
    names: list[str]
    notes: list[str]
    rooted: float = 1.0  # the share of the traces that have not lost their root

    @property
    def receives(self) -> Flags:
        return (self.rows["kind"] == Kind.SERVER) | (self.rows["kind"] == Kind.CONSUMER)

    @property
    def sends(self) -> Flags:
        return self.rows["kind"] >= Kind.CLIENT

    def note(self, concerned: Flags, words: str) -> None:
        """Notes those words with the number of those concerned, if there are any."""
        if number := int(np.count_nonzero(concerned)):
            self.notes.append(f"{words}: {number:,}.")

    def mixed(self, *fields: str) -> Integers:
        """A hash of those fields of each span."""
        found = np.zeros(len(self.rows), np.int64)
        for name in fields:
            found = (found + self.rows[name]) * _MIXER
        return found

    def opens_visit(self, parents: Integers) -> Flags:
        """Flags the spans with which a request comes to a service."""
        service = self.rows["service"]
        return (parents < 0) | (service != service[parents]) | (self.receives & self.sends[parents])


def linked(spans: Spans) -> Integers:
    """Leaves out the spans that are of no use, and returns each one's parent, or -1 for a root."""
    rows = spans.rows
    untimed = (rows["start"] <= 0) | (rows["end"] < rows["start"])
    spans.note(untimed, "Spans that lack a start or an end were left out")
    twice = pd.Index(spans.mixed("key", "kind", "service", "start", "end")).duplicated() & ~untimed
    spans.note(twice, "Spans that stand twice were counted once")
    if not len(kept := np.flatnonzero(~untimed & ~twice)):
        raise InputError("has no span with a start and an end. Export whole traces.")
    spans.rows = rows = rows[kept[np.argsort(rows["start"][kept], kind="stable")]]
    del untimed, twice, kept
    # Names that differ only in their letter case, spaces or hyphens are of one service.
    firsts: dict[str, int] = {}
    alike = np.array([firsts.setdefault(folded(name), i) for i, name in enumerate(spans.services)])
    rows["service"], rows["peer"] = alike[rows["service"]], alike[rows["peer"]]
    unnamed = rows["service"] == firsts.get(folded(UNNAMED), -1)
    spans.note(unnamed, f'Spans that name no service are taken for those of "{UNNAMED}"')

    # In Zipkin a server's span may share its identity with the client's, and is then its child.
    shared = spans.receives & (_places(rows["key"][spans.sends], rows["key"]) >= 0)
    salt = spans.mixed("service")
    keys = rows["key"] + shared * salt
    parents = _places(keys, np.where(shared, rows["key"], rows["parent_key"]))
    if shared.any():
        nearer = _places(keys, rows["parent_key"] + salt)
        parents = np.where((nearer >= 0) & ~shared, nearer, parents)
    if (orphans := (parents < 0) & (rows["parent_key"] != 0)).any():
        parents = _with_orphans_placed(spans, parents, orphans)
    return parents


def _places(keys: Integers, wanted: Integers) -> Integers:
    """The place of the first of the `keys` that equals each wanted one, or -1."""
    firsts = np.flatnonzero(~pd.Index(keys).duplicated())
    return np.append(firsts, -1)[pd.Index(keys[firsts]).get_indexer(pd.Index(wanted))]


def nearest(parents: Integers, marked: Flags) -> Integers:
    """For each span, the nearest that is `marked` among itself and its ancestors, or its root."""
    found = np.where(marked | (parents < 0), np.arange(len(parents)), parents)
    for _ in range(MOST_NESTED.bit_length() - 1):
        if (done := marked[found] | (parents[found] < 0)).all():
            return found
        found = found[found]
    if not (done := marked[found] | (parents[found] < 0)).all():
        raise InputError(
            f"{np.count_nonzero(~done):,} of its spans are their own ancestors, or lie over "
            f"{MOST_NESTED:,} deep. Leave out those traces."
        )
    return found


def commonest(keys: Integers, values: Integers, wanted: Integers) -> Integers:
    """For each wanted key, the value that goes with it most often, or -1 if it is not there."""
    pairs = pd.DataFrame({"value": values, "key": keys}).groupby(["value", "key"]).size()
    ranked = pairs.sort_values(ascending=False, kind="stable").reset_index(name="size")
    return np.append(ranked["value"], -1)[_places(ranked["key"].to_numpy(), wanted)]


def _with_orphans_placed(spans: Spans, parents: Integers, orphans: Flags) -> Integers:
    """A span whose parent is missing goes to the visit that was under way at the service which
    usually calls it. If its like never have a parent, it goes to its trace's root, or is a root."""
    rows, sorts = spans.rows, spans.mixed("service", "name", "kind")
    tops, service = nearest(parents, orphans), rows["service"].astype(np.int64)
    lost, callers = np.flatnonzero(orphans), np.where(parents < 0, 0, service[parents])
    usual = commonest(sorts, callers, sorts[lost])
    known = np.flatnonzero(spans.opens_visit(parents) & ~orphans[tops])

    def table(places: Integers, services: Integers) -> pd.DataFrame:
        own = rows[places]
        return pd.DataFrame({"start": own["start"], "key": own["trace"] + services * _MIXER})

    visits = table(known, service[known]).assign(place=known)
    begun = pd.merge_asof(table(lost, usual), visits, on="start", by="key")["place"]
    found = begun.fillna(-1).to_numpy(np.int64)
    found = np.where(rows["end"][found] >= rows["start"][lost], found, -1)
    roots = np.flatnonzero((parents < 0) & ~orphans)
    own_roots = np.append(roots, -1)[_places(rows["trace"][roots], rows["trace"][lost])]
    parents[lost] = found = np.where(usual == 0, own_roots, found)
    spans.note(found >= 0, "Spans whose parent is missing were given to the likeliest caller")
    spans.note(
        (found < 0) & (usual == 0),
        "Spans whose parent was not traced are taken to come from outside",
    )
    strays = np.isin(tops, lost[(found < 0) & (usual > 0)])
    spans.note(strays, "Spans that are cut off from the root of their trace were left out")
    if strays.all():
        raise InputError("has no trace with its root span. Export whole traces.")
    spans.rooted = len(pd.unique(rows["trace"][~strays])) / len(pd.unique(rows["trace"]))
    spans.rows, places = rows[~strays], np.cumsum(~strays) - 1
    return np.where(parents < 0, -1, places[parents])[~strays]
