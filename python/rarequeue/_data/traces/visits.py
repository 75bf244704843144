"""Visits of requests to services. All of a service's own spans for one request are one visit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import InputError
from rarequeue._data.log import distinct_names
from rarequeue._data.traces.spans import Kind, Spans, commonest, linked, nearest
from rarequeue._model.network import MOST_QUEUES
from rarequeue._model.rules.calls import MOST_DEPTH

_MOST_PEERS = 100  # that are known only by their clients' spans
# A callee's clock is taken to be off if this share of its visits would fit within their callers'.
_FITTING = 0.95


@dataclass
class Visits:
    """Each array has an entry for each visit. Times are in seconds from `origin`.

    A visit lasts from `start` for its `length`, by its own clock. By its caller's clock, the call
    was `sent` and came `back`, and the visit began `lead` after it was sent.
    """

    queues: list[str]
    origin: float  # in seconds since 1970
    tick: float  # of the clocks
    queue: Integers
    caller: Integers  # -1 for a request from outside
    name: Integers  # of its first span, as a place in the spans' names
    start: Reals
    length: Reals
    sent: Reals
    back: Reals
    lead: Reals
    failed: Flags
    call_failed: Flags
    is_message: Flags  # which nobody waits for
    share: Reals  # of the traces that were kept, or 0

    @property
    def roots(self) -> Integers:
        return np.flatnonzero(self.caller < 0)

    @property
    def pairs(self) -> Integers:
        """A number for each pair of a caller's queue and the queue that is called."""
        return self.queue[self.caller] * len(self.queues) + self.queue


def visits_of(spans: Spans) -> Visits:
    parents = linked(spans)
    opening, rows = spans.opens_visit(parents), spans.rows
    owners, own = nearest(parents, opening), np.flatnonzero(opening)
    unseen, targets = _unseen_callees(spans, parents, opening)
    # A client's span times the call, unless several visits hang from it.
    above = parents[own]
    alone = np.bincount(above[above >= 0], minlength=len(rows))[above] == 1
    clients = np.append(np.where((above >= 0) & spans.sends[above] & alone, above, own), unseen)
    firsts, above = np.append(own, unseen), np.append(above, unseen)
    caller = np.where(above < 0, -1, (np.cumsum(opening) - 1)[owners[above]])
    has_client = np.append(clients[: len(own)] != own, np.ones(len(unseen), bool))
    messages = (rows["kind"][firsts] == Kind.CONSUMER) | (rows["kind"][above] == Kind.PRODUCER)
    messages[len(own) :] = False
    queue, names = _queues(np.append(rows["service"][own], targets), caller, spans)
    origin = int(rows["start"][0])

    def seconds(field: str, places: Integers) -> Reals:
        return (rows[field][places] - origin) / 1e9

    visits = Visits(
        names,
        origin / 1e9,
        1e-3 if np.mean(rows["start"][:100_000] % 10**6 == 0) > 0.1 else 1e-6,
        queue,
        caller,
        rows["name"][firsts],
        seconds("start", firsts),
        (rows["end"][firsts] - rows["start"][firsts]) / 1e9,
        seconds("start", clients),
        seconds("end", clients),
        np.zeros(len(firsts)),
        rows["failed"][firsts],
        rows["failed"][clients],
        messages & (caller >= 0),
        rows["share"][firsts],
    )
    moved = "Calls that lay outside their caller's span, as when clocks differ, were moved into it"
    spans.note(_centred(visits, has_client), moved)
    spans.note(_shifted(visits, ~has_client), f"{moved}, where no client's span shows their order")
    return visits


def _unseen_callees(spans: Spans, parents: Integers, opening: Flags) -> tuple[Integers, Integers]:
    """The clients' spans that have no server's span, and whom they called: the service that such
    spans usually reach, or else the peer that they name."""
    rows, sends = spans.rows, spans.sends
    has_callee = np.bincount(parents[(opening | sends) & (parents >= 0)], minlength=len(rows)) > 0
    leaves = np.flatnonzero(sends & ~has_callee)
    if not len(leaves):
        return leaves, leaves
    served = np.flatnonzero(opening & (parents >= 0) & sends[parents])
    sorts = spans.mixed("service", "name", "peer")
    usual = commonest(sorts[parents[served]], rows["service"][served], sorts[leaves])
    spans.note(usual >= 0, "Calls whose server's span is missing take the time of the client's")
    peers = np.where(usual < 0, rows["peer"][leaves], 0)
    spans.note(
        (usual < 0) & (peers == 0), "Calls that name no peer count as their caller's own time"
    )
    sizes = np.bincount(peers[peers > 0], minlength=1)
    if (
        rare := np.isin(peers, np.argsort(-sizes, kind="stable")[_MOST_PEERS:]) & (peers > 0)
    ).any():
        spans.note(rare, 'Calls to the rarest peers were joined in "other"')
        peers[rare] = len(spans.services)
        spans.services.append("other")
    spans.note(peers > 0, "Calls that only a client's span shows include the network's time")
    targets = np.where(usual < 0, peers, usual)
    return leaves[targets > 0], targets[targets > 0]


def _queues(service: Integers, caller: Integers, spans: Spans) -> tuple[Integers, list[str]]:
    """Each visit's queue, and the queues' names. A model has no loop of calls, so a call that
    would close one goes to a further queue of that service."""
    queue, count = np.full(len(service), -1), len(spans.services)
    names: list[str] = []
    copies: dict[int, list[int]] = {}  # by service
    callers: list[int] = []  # by queue: a bit for itself, and for each that leads to it

    def queue_for(above: int, own: int) -> int:
        leading, known = callers[above] if above >= 0 else 0, copies.setdefault(own, [])
        if (found := next((q for q in known if not leading >> q & 1), len(names))) == MOST_QUEUES:
            raise InputError(f"has over {MOST_QUEUES:,} services. Give the traces of a part.")
        if found == len(names):
            nested = f" (nested {len(known)})".replace(" 1)", ")")
            names.append(spans.services[own] + nested * bool(known))
            known.append(found)
            callers.append(1 << found)
        if leading & ~callers[found]:
            callers[:] = [bits | leading if bits >> found & 1 else bits for bits in callers]
        return found

    rest = np.arange(len(service))
    for _ in range(MOST_DEPTH + 1):
        ready = (caller[rest] < 0) | (queue[caller[rest]] >= 0)
        own, rest = rest[ready], rest[~ready]
        above = np.where(caller[own] < 0, -1, queue[caller[own]])
        places, keys = pd.factorize(above * count + service[own])
        pairs, sizes = [divmod(key, count) for key in keys.tolist()], np.bincount(places)
        found = np.zeros(len(pairs), np.int64)
        for i in sorted(range(len(pairs)), key=lambda i: (-sizes[i], spans.services[pairs[i][1]])):
            found[i] = queue_for(*pairs[i])
        queue[own] = found[places]
    if len(rest):
        raise InputError(f"has calls that are nested over {MOST_DEPTH} deep. Leave them out.")
    nested = np.isin(queue, [q for known in copies.values() for q in known[1:]])
    spans.note(nested, 'Visits that would close a loop of calls go to a queue that is "(nested)"')
    return queue, distinct_names(names)


def _centred(visits: Visits, has_client: Flags) -> Flags:
    """Sets the lead of each visit that a client's span timed. One that lies outside that span is
    taken to lie in its middle, and is flagged."""
    lead, spare = visits.start - visits.sent, visits.back - visits.sent - visits.length
    beyond = (lead > spare + visits.tick) & (spare >= 0) & ~visits.call_failed
    skewed = has_client & ~visits.is_message & ((lead < -visits.tick) | beyond)
    visits.lead = np.maximum(np.where(skewed, spare / 2, lead), 0) * has_client
    return skewed


def _shifted(visits: Visits, bare: Flags) -> Flags:
    """Moves calls with no client's span to their callers' clock, and flags those that it moves.
    The calls between two queues all move alike, by about the time that best puts them inside."""
    own = np.flatnonzero(bare & (visits.caller >= 0) & ~visits.is_message)
    opened = visits.start[visits.caller[own]]
    least = opened - visits.start[own]
    most = least + visits.length[visits.caller[own]] - visits.length[own]
    fits = least <= most + visits.tick
    table = pd.DataFrame({"least": least, "most": np.maximum(most, least), "fits": fits})
    by_pair = table.groupby(visits.pairs[own])
    low = by_pair["least"].transform("quantile", 0.99).to_numpy()
    high = by_pair["most"].transform("quantile", 0.01).to_numpy()
    shift = np.where((low <= visits.tick) & (high >= -visits.tick), 0, (low + high) / 2)
    shift = np.where(by_pair["fits"].transform("mean") >= _FITTING, np.minimum(shift, most), 0)
    shift = np.maximum(shift, least)
    visits.sent[own] += shift
    visits.back[own] += shift
    moved = np.zeros(len(bare), bool)
    moved[own] = np.abs(shift) > 2 * visits.tick
    return moved
