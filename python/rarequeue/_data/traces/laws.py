"""The laws of a traced system: of the requests' arrivals, and of each service's own time."""

import contextlib
from dataclasses import replace

import numpy as np

from rarequeue._arrays import Integers, Reals
from rarequeue._checks import InputError
from rarequeue._data.candidates import Candidates
from rarequeue._data.entries import FEWEST_ROWS, Calendar
from rarequeue._data.fitted import POOR
from rarequeue._data.judge import Judge
from rarequeue._data.log import Log
from rarequeue._data.renewal import Sample, ranked
from rarequeue._data.replay import Replay, present
from rarequeue._model.bursty import MMPP, Schedule
from rarequeue._model.distributions import Distribution, Exponential
from rarequeue._model.measured import Histogram

_LEAST_TIME = 1e-6  # which traces can show
_FEWEST_BEYOND, _EDGES = 5, 12
_PLAIN_FAMILIES = (0, 2, 4, 5)  # the exponential, gamma, Weibull and lognormal laws


def time_law(times: Reals) -> Distribution:
    """A law of two parameters at most, or a histogram if none fits. Either keeps the mean."""
    times = np.maximum(times, _LEAST_TIME)
    if len(times) < FEWEST_ROWS or not (found := ranked(Sample.of(times), _PLAIN_FAMILIES)):
        return Exponential(mean=float(times.mean()))
    if found[0].misfit > POOR:
        # Edges at even ratios keep a rare mode apart, and those at quantiles resolve a narrow one.
        beyond = np.geomspace(0.5, _FEWEST_BEYOND / len(times), _EDGES // 2)
        quantiles = np.quantile(times, [0.01, 0.1, 0.3, 0.7, *(1 - beyond)])
        edges = np.append(quantiles, np.geomspace(quantiles.min(), quantiles.max(), _EDGES))
        edges = np.unique([float(f"{edge:.3g}") for edge in edges.tolist()])
        counts = np.bincount(edges.searchsorted(times), minlength=len(edges) + 1)
        with contextlib.suppress(InputError):
            return Histogram(edges.tolist(), counts.tolist(), float(times.mean()))
    return found[0].law


def arrival_laws(
    times: Reals,
    stays: Reals,
    entries: Integers,
    calendar: Calendar,
    share: float,
    notes: list[str],
) -> list[Distribution]:
    """The law of each entry's arrivals, chosen as for a log. The `times` rise from 0, and only
    that `share` of the requests were traced."""
    count = int(entries.max()) + 1
    if len(times) < FEWEST_ROWS or times[-1] < stays.mean():
        notes.append(
            "The traces are too few or too brief to show a rate, so the model's arrivals are a "
            "stand-in of one a second. Edit them, or give more traces."
        )
        return [Exponential(size / len(times)) for size in np.bincount(entries).tolist()]
    # In a random order the stays have no drift, which a schedule would pin on the first service.
    stays = np.maximum(np.random.default_rng(0).permutation(stays), _LEAST_TIME)
    log = Log(times, stays, (), True, len(times), calendar=calendar)
    if count > 1:
        log = replace(log, labels=entries, classes=tuple(map(str, range(count))))
    candidates = Candidates(log, "auto", long_memory=False)
    replay = Replay(times, stays, int(present(times, stays).max()) + 1)
    chosen = Judge(replay, None).best(candidates)[0].candidate
    if chosen.kind != "renewal":
        notes.append(
            f"The rate of the requests changes, so their arrivals are {chosen.words}. The model "
            "knows no busier stretch than the traces' own."
        )
    return [_before_sampling(source.law, share) for source in chosen.sources]


def _before_sampling(law: Distribution, share: float) -> Distribution:
    """Sampling scales a changing rate, and hides the law of the single gaps."""
    if isinstance(law, MMPP | Schedule):
        return law._with(rates=[rate / share for rate in law.rates])
    return law if share == 1 else Exponential(mean=law.mean * share)
