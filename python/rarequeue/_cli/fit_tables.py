"""A fit as text for people."""

from collections.abc import Sequence
from typing import Any

from rarequeue._api.fitting.result import ColumnFit, Fit, Replayed, ReplayedWait, ServiceFit
from rarequeue._cli.tables import say, table
from rarequeue._io.model_words import parameters
from rarequeue._model import units

_SHOWN = 5


def show_fit(fit: Fit) -> None:
    say(f"{source_of(fit)}; load {fit.load:.3g}; times in {unit_of(fit)}.")
    if fit.services:
        _show_services(fit.services)
        return
    (queue,) = fit.model["queues"].values()
    if len(fit.trials) > 1:
        rows = [
            [own.arrivals, f"{own.factor:.3g}", "<- used" * (own is fit.trials[0])]
            for own in fit.trials
        ]
        table(["model of arrivals", "factor from the replay", ""], rows)
    for name, column in (("arrivals", fit.arrivals), ("service", fit.service)):
        if not column:
            continue
        rows = [
            [parameters(entry.law), f"{entry.misfit:.3g}", "<- used" * (entry.law == queue[name])]
            for place, entry in enumerate(column.ranking)
            if place < _SHOWN or entry.law == queue[name]
        ]
        if "dist" not in queue[name]:
            laws = [[kind, _words(law)] for kind, law in queue[name].items()]
            table(["class", f"law for {name}"], laws, text_columns=2)
        elif queue[name]["dist"] != "schedule":
            used = [] if any(row[2] for row in rows) else [[_words(queue[name]), "", "<- used"]]
            table([f"law for {name}", "misfit", ""], used + rows)
        say(_tests(column))
    if fit.waits:
        power = units.TIME * fit.in_seconds
        rows = [[units.written(own.over, power, "s"), *_shares(own)] for own in fit.waits]
        table(["customers who wait over", "log, replayed", "model"], rows, text_columns=0)
    if fit.replay:
        rows = [[str(own.level), *_shares(own)] for own in fit.replay]
        table(["time with at least", "log, replayed", "model"], rows, text_columns=0)
    if fit.bootstrap:
        say("", *fit.bootstrap._sentences())


def _show_services(services: Sequence[ServiceFit]) -> None:
    percentiles = dict.fromkeys(at for own in services for at in own.observed)

    def time(figures: dict[str, float], at: str) -> str:
        return units.written(figures[at], units.TIME, "s") if at in figures else ""

    rows = [
        [own.name, f"{own.visits:,}", f"{own.load:.2g}" if own.load else ""]
        + [time(figures, at) for at in percentiles for figures in (own.observed, own.model)]
        for own in services
    ]
    headers = [words for at in percentiles for words in (f"p{at}, traces", "model")]
    table(["service", "visits", "load", *headers], rows)


def source_of(fit: Fit) -> str:
    noun = "request" if fit.services else "row" if fit.arrivals else "time"
    return f"{fit.rows:,} {noun}{'s' * (fit.rows != 1)}"


def unit_of(fit: Fit) -> str:
    return "seconds" if fit.in_seconds else "the log's own unit"


def _words(law: dict[str, Any]) -> str:
    return law["dist"] if law["dist"] in ("schedule", "empirical") else parameters(law)


def _shares(row: Replayed | ReplayedWait) -> list[str]:
    return [f"{row.observed:.3g}", f"{row.model:.3g}" if row.model else "none seen"]


def _tests(column: ColumnFit) -> str:
    memory = column.memory
    text = f"Correlation of neighbours {memory.correlation:.3f} (p = {memory.correlation_p:.2g})"
    if memory.dispersion is not None:
        text += (
            f"; counts vary {memory.dispersion:.3g} times as much as by chance (p = "
            f"{memory.dispersion_p:.2g})"
        )
    return text + (f"; Hurst parameter {memory.hurst:.2f}" if memory.hurst else "")
