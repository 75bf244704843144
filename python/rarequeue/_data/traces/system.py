"""A traced system as a network: a queue for each service, and a class for each entry point."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rarequeue import _checks as check
from rarequeue._arrays import Flags, Integers, Reals
from rarequeue._checks import shown
from rarequeue._data.entries import FEWEST_ROWS, Calendar
from rarequeue._data.log import MOST_CLASSES, classes_of
from rarequeue._data.memory import SIGNIFICANT, correlation
from rarequeue._data.responses import recovered
from rarequeue._data.traces.calls import Table, call_list
from rarequeue._data.traces.laws import arrival_laws, time_law
from rarequeue._data.traces.policies import NOT_AWAITED, policy_of
from rarequeue._data.traces.spans import Spans, nearest
from rarequeue._data.traces.visits import visits_of
from rarequeue._model.distributions import Distribution
from rarequeue._model.network import Network
from rarequeue._model.queue import Queue
from rarequeue._model.structure import MOST_BUFFERS
from rarequeue._model.units import percent

# A part of a path that is a number or a long hexadecimal one, as in /orders/1234.
_IDENTIFIER = re.compile(r"(?<=/)(?:\d+|[0-9a-f-]{16,})(?=/|$)", re.IGNORECASE)
_TELLING_CORRELATION, _MOST_NAMED = 0.2, 5
_MOST_COMPARED = 20_000  # times, in a test of whether two classes differ


def places_by(keys: Integers) -> Iterator[tuple[int, Integers]]:
    """Yields each key with its places, both rising."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[places[0]]), places


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more


class System:
    """`servers` has those of the queues where they are known, and `sampled` is the share of the
    requests that were traced, if it is."""

    def __init__(self, spans: Spans, servers: Mapping[str, int], sampled: float | None) -> None:
        self.visits = visits = visits_of(spans)
        self.notes, self._rooted, spans.rows = spans.notes, spans.rooted, None
        self._servers = {check.one_of("service", k, visits.queues): n for k, n in servers.items()}
        self.share = sampled or self._stated_share()
        self.of_queue = dict(places_by(visits.queue))
        self._classes, self._kind = self._entry_points(spans.names)
        waits = self._waits()
        # A wait that came before the server's span began is part of the stay all the same.
        self.stays = visits.length + np.minimum(waits, visits.lead)
        self._keys: dict[int, dict[int, Table]] = {}
        self._cut_short = np.zeros(len(waits), bool)  # by a call that timed out for good
        self._calls = self._first_attempts()
        by_step = self._calls[self._calls["awaited"]].groupby("step", sort=False)
        steps = by_step.agg(caller=("caller", "first"), covered=("covered", "max"))
        away = np.bincount(steps["caller"].to_numpy(np.int64), steps["covered"], len(waits))
        self._own_times = np.maximum(self.stays - waits - away, 0).round(9)

    def network(self) -> Network:
        arrivals, calls, queues = self._arrivals(), self._call_lists(), []
        for place, name in enumerate(self.visits.queues):
            keys: dict[str, Any] = {"arrivals": arrivals.get(place), "calls": calls.get(place)}
            keys = {key: own[""] if own and not self._classes else own for key, own in keys.items()}
            servers: Any = self._servers.get(name, "infinite")
            queues.append(Queue(name, service=self._service(place), servers=servers, **keys))
        self._note_queues()
        return Network(queues, classes=self._classes)

    def _stated_share(self) -> float:
        shares = self.visits.share[self.visits.roots]
        if len(stated := shares[(shares > 0) & (shares <= 1)]) < len(shares) / 2:
            self.notes.append("Every request is taken to be traced. If not, give --sampled.")
            return 1.0
        share = float(f"{1 / np.mean(1 / stated):.4g}")
        self.notes.append(f"The spans say that {percent(share)} of the requests were traced.")
        if stated.max() > 1.1 * stated.min():
            self.notes.append("That share differs between them, so the model's mix may be wrong.")
        return share

    def _entry_points(self, operations: list[str]) -> tuple[tuple[str, ...], Integers]:
        """The names of the classes, and the class of each visit."""
        visits, roots = self.visits, self.visits.roots
        places, keys = pd.factorize(visits.queue[roots] * len(operations) + visits.name[roots])
        several = np.ptp(visits.queue[roots]) > 0
        names = [
            f"{visits.queues[queue] * bool(several)} {_IDENTIFIER.sub('{id}', operations[name])}"
            for queue, name in (divmod(int(key), len(operations)) for key in keys)
        ]
        values, alike = np.unique(names, return_inverse=True)
        most = min(MOST_CLASSES, MOST_BUFFERS // len(visits.queues))
        labels, classes = classes_of(alike[places], values.tolist(), self.notes, most, ["to"])
        kind = np.zeros(len(visits.queue), np.int64)
        assert labels is not None
        kind[roots] = labels
        return classes * (len(classes) > 1), kind[nearest(visits.caller, visits.caller < 0)]

    def _waits(self) -> Reals:
        """Each visit's wait for a server, where the servers are known and no request is missing."""
        visits, waits = self.visits, np.zeros(len(self.visits.queue))
        if self.share < 1 and self._servers:
            self.notes.append(
                "Sampled traces do not show who waited for a server. So any wait is part of the "
                "service, and the model adds its own."
            )
        for name, servers in self._servers.items() if self.share == 1 else ():
            own = self.of_queue[visits.queues.index(name)]
            own = own[np.argsort(visits.start[own] - visits.lead[own], kind="stable")]
            times, stays = (
                visits.start[own] - visits.lead[own],
                visits.lead[own] + visits.length[own],
            )
            given = f"{servers:,} for the servers of {shown(name)}"
            waits[own] = stays - recovered(times, stays, servers, visits.tick, given)
        return waits

    def _first_attempts(self) -> pd.DataFrame:
        """A row for each call, by caller and then in order. It has `covered` so much of its
        caller's time, with its retries."""
        visits, size = self.visits, len(self.stays)
        called = np.flatnonzero(visits.caller >= 0)
        called = called[
            np.lexsort((-visits.back[called], visits.sent[called], visits.caller[called]))
        ]
        took, back = visits.back - visits.sent, visits.back.copy()
        covered = np.minimum(self.stays, took)
        awaited, retry = np.ones(size, bool), np.zeros(size, bool)
        for pair, places in places_by(visits.pairs[called]):
            policy = policy_of(visits, own := called[places])
            above, queue = divmod(pair, len(visits.queues))
            self._keys.setdefault(above, {})[queue] = {"to": visits.queues[queue], **policy.keys}
            awaited[own], retry[own] = policy.keys is not NOT_AWAITED, policy.retries_timeout
            covered[own[policy.timed_out]] = took[own[policy.timed_out]]
            first, last = own[~retry[own]], own[~np.roll(retry[own], -1)]
            covered[first] = visits.sent[last] - visits.sent[first] + covered[last]
            back[first] = back[last]
            if not policy.keys.get("optional"):
                self._cut_short[visits.caller[own[policy.timed_out & ~np.roll(retry[own], -1)]]] = (
                    True
                )
        self._note_errors(visits.call_failed[called] & (covered < took)[called] & ~retry[called])
        own = called[~retry[called]]
        own = own[np.lexsort((awaited[own], visits.caller[own]))]
        caller, sent, awaited = visits.caller[own], visits.sent[own], awaited[own]
        # Calls that overlap only by rounding, or at the very end of one, are made in turn.
        ends = pd.Series(np.where(awaited, back[own] - visits.tick - took[own] / 10, -np.inf))
        reach = ends.groupby(caller).cummax().shift().to_numpy()
        opens = (caller != np.append(-1, caller[:-1])) | (awaited & (sent >= reach))
        offset = sent - visits.start[caller]
        columns = {"caller": caller, "step": np.cumsum(opens), "queue": visits.queue[own]}
        covered = np.minimum(covered[own], np.maximum(visits.length[caller] - offset, 0))
        return pd.DataFrame(
            columns
            | {"offset": np.where(awaited, offset, -1), "covered": covered, "awaited": awaited}
        )

    def _note_errors(self, errors: Flags) -> None:
        if count := int(np.count_nonzero(errors)):
            self.notes.append(
                "Calls that ended in another error than a timeout succeed in the model, and their "
                f"retries are calls like any other: {count:,}."
            )

    def _class_name(self, kind: int) -> str:
        return self._classes[kind] if self._classes else ""

    def _call_lists(self) -> dict[int, dict[str, Any]]:
        """By queue and class. A visit that was cut short does not show which calls were to come."""
        count, found = max(len(self._classes), 1), dict[int, dict[str, Any]]()
        buffer = self.visits.queue * count + self._kind
        sizes = np.bincount(buffer, ~self._cut_short)
        whole = ~self._cut_short | (sizes[buffer] == 0)
        sizes, calls = np.bincount(buffer, whole), self._calls[whole[self._calls["caller"]]]
        for key, places in places_by(buffer[calls["caller"]]):
            queue, kind = divmod(key, count)
            own = call_list(calls.iloc[places], int(sizes[key]), self._keys[queue])
            found.setdefault(queue, {})[self._class_name(kind)] = own
        return found

    def _service(self, queue: int) -> Distribution | dict[str, Distribution]:
        """A law for each class, if some class's times differ from the rest by a two-sample test of
        Kolmogorov and Smirnov."""
        from scipy import stats

        times, kinds = self._own_times[self.of_queue[queue]], self._kind[self.of_queue[queue]]
        by_class = {kind: times[places] for kind, places in places_by(kinds)}

        def differs(kind: int) -> bool:
            one, other = by_class[kind][:_MOST_COMPARED], times[kinds != kind][:_MOST_COMPARED]
            enough = min(len(one), len(other)) >= FEWEST_ROWS
            return enough and stats.ks_2samp(one, other, method="asymp").pvalue < SIGNIFICANT

        if len(by_class) == 1 or not any(map(differs, by_class)):
            return time_law(times)
        return {self._class_name(kind): time_law(own) for kind, own in by_class.items()}

    def _arrivals(self) -> dict[int, dict[str, Distribution]]:
        """By queue and class."""
        visits, count = self.visits, max(len(self._classes), 1)
        roots = visits.roots
        times = visits.start[roots] + visits.tick * np.random.default_rng(0).random(len(roots))
        roots, times = roots[np.argsort(times)], np.sort(times)
        entries, keys = pd.factorize(visits.queue[roots] * count + self._kind[roots])
        calendar = Calendar.at(visits.origin + float(times[0]))
        stays = visits.length[roots]
        laws = arrival_laws(
            times - times[0], stays, entries, calendar, self.share * self._rooted, self.notes
        )
        found: dict[int, dict[str, Distribution]] = {}
        for key, law in zip(keys.tolist(), laws, strict=True):
            found.setdefault(key // count, {})[self._class_name(key % count)] = law
        return found

    def _note_queues(self) -> None:
        names, start, floor = self.visits.queues, self.visits.start, 10 * self.visits.tick

        def clustered(own: Integers) -> bool:
            found, chance = correlation(
                np.maximum(self._own_times[own[np.argsort(start[own])]], floor)
            )
            return found > _TELLING_CORRELATION and chance < SIGNIFICANT

        unawaited = [
            f"{shown(names[caller])} for {shown(keys['to'])}"
            for caller, own in self._keys.items()
            for keys in own.values()
            if keys.items() >= NOT_AWAITED.items()
        ]
        sentences = {
            "The servers of {} are not known. So each has infinitely many, and its times include "
            "any wait. To take that out, give --servers NAME=N.": [
                shown(name) for name in names if name not in self._servers
            ],
            f"Fewer than {FEWEST_ROWS} visits came to {{}}, whose times are taken to be "
            "exponential.": [
                shown(names[q]) for q, own in self.of_queue.items() if len(own) < FEWEST_ROWS
            ],
            "At {}, slow visits come in runs, as when they wait for a server or the service slows "
            "down. The model draws each time afresh, so it understates what such a run does.": [
                shown(names[q]) for q, own in self.of_queue.items() if clustered(own)
            ],
            "Some calls are messages, or often outlive their caller. So in the model these do not "
            "wait: {}. If one does wait, for the first few replies, give its call a quorum in "
            "place of its timeout.": unawaited,
        }
        self.notes += [words.format(listed(own)) for words, own in sentences.items() if own]
