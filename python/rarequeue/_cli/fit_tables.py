"""A fit as text for people."""

from rarequeue._api.fit import ColumnFit, Fit
from rarequeue._cli.tables import say, table
from rarequeue._io.model_words import parameters

_SHOWN = 5


def show_fit(fit: Fit) -> None:
    (queue,) = fit.model["queues"].values()
    say(f"{fit.rows:,} rows; load {fit.load:.3g}; times in {unit_of(fit)}.")
    for name, column in (("arrivals", fit.arrivals), ("service", fit.service)):
        if column:
            rows = [
                [
                    parameters(entry.law),
                    f"{entry.misfit:.3g}",
                    "<- used" * (entry.law == queue[name]),
                ]
                for place, entry in enumerate(column.ranking)
                if place < _SHOWN or entry.law == queue[name]
            ]
            table([f"law for {name}", "misfit", ""], rows)
            say(_tests(column))
    if fit.replay:
        rows = [
            [str(row.level), f"{row.observed:.3g}", "" if row.model is None else f"{row.model:.3g}"]
            for row in fit.replay
        ]
        table(["time with at least", "log, replayed", "model"], rows, text_columns=0)
    if fit.bootstrap:
        say("", *fit.bootstrap._sentences())


def unit_of(fit: Fit) -> str:
    return "seconds" if fit.in_seconds else "the log's own unit"


def _tests(column: ColumnFit) -> str:
    memory = column.memory
    text = f"Correlation of neighbours {memory.correlation:.3f} (p = {memory.correlation_p:.2g})"
    if memory.dispersion is not None:
        text += (
            f"; counts vary {memory.dispersion:.3g} times as much as by chance (p = "
            f"{memory.dispersion_p:.2g})"
        )
    return text + (f"; Hurst parameter {memory.hurst:.2f}" if memory.hurst else "")
