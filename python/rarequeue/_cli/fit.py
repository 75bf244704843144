"""The command `rarequeue fit`."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from rarequeue._checks import InputError, shown
from rarequeue._cli import options, outputs
from rarequeue._cli.progress import running
from rarequeue._io.model_file import as_toml, save
from rarequeue._io.text import read_document, write_text

_UNITS = "ns, us, ms, s, min, h or d."


@options.command(
    "rarequeue fit log.csv",
    "rarequeue fit log.csv --arrivals arrived --service duration_ms --out model.toml",
    'rarequeue fit log.xlsx --arrivals "Date + Time" --service "end - start" --servers 20',
)
@click.argument("log")
@click.option("--arrivals", metavar="COLUMN", help="Their times. Leave it out to list the columns.")
@click.option("--gaps", is_flag=True, help="That column holds the times between arrivals.")
@click.option("--service", metavar="COLUMN", help="The service times, without any wait.")
@click.option("--response", metavar="COLUMN", help="Or: the times that include the wait.")
@click.option("--counts", metavar="COLUMN", help="A row is an interval with this many arrivals.")
@click.option("--by", metavar="COLUMN", help="Make a class for each of its values.")
@click.option("--between", nargs=2, metavar="FROM TO", help="Use only this stretch.")
@click.option("--busiest", metavar="TIME", help="Use only the busiest stretch, such as 1h.")
@click.option("--out", metavar="FILE", help="Write the model here.  [default: standard output]")
@click.option("--force", is_flag=True, help="Replace that file even if fit did not write it.")
@click.option("--servers", default=1, show_default=True, help="Those that share the queue.")
@click.option("--name", default="server", show_default=True, help="The name of the queue.")
@click.option("--arrival-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--service-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--arrival-unit", metavar="UNIT", help=_UNITS)
@click.option("--service-unit", metavar="UNIT", help=_UNITS)
@click.option("--decimal", metavar="MARK", help="point or comma, where the log leaves it open.")
@click.option("--dates", metavar="ORDER", help="day-first, month-first or year-first, likewise.")
@click.option("--timezone", metavar="NAME", help="Of times with no offset, such as Europe/Berlin.")
@click.option("--skip-unreadable", is_flag=True, help="Leave out such rows, and say how many.")
@click.option("--target", default=1e-6, show_default=True, help="The tail to bootstrap.")
@click.option("--resamples", default=30, show_default=True, help="0 leaves the bootstrap out.")
@click.option("--max-seconds", default=15.0, show_default=True, help="The time limit.")
@options.machine
@options.as_json
def fit(**given: Any) -> int:
    """Fit a model of one queue to a log, and write its model file."""
    with running(given, gentle=False) as (session, _):
        from rarequeue._api.fit import FITTED, Wishes
        from rarequeue._cli.fit_tables import show_fit, unit_of
        from rarequeue._io.fit import fit_table
        from rarequeue._io.logs.options import LogFormat

        form = LogFormat(**{name: given[name] for name in LogFormat.__dataclass_fields__})
        wishes = Wishes(**{name: given[name] for name in Wishes.__dataclass_fields__})
        outputs.require_writable(given)
        if given["out"] and not given["force"]:
            _require_replaceable(Path(given["out"]), FITTED)
        result = fit_table(given["log"], form, wishes, session)
    text = f"# Fitted to {result.rows:,} rows. Times are in {unit_of(result)}.\n"
    if not result.service:
        text += "# The service law is a stand-in: put your own in its place.\n"
    text += as_toml(result.network)
    if (out := given["out"]) and out.lower().endswith(".json"):
        save(result.network, out)
    elif out:
        write_text(out, text)
    if given["as_json"]:
        click.echo(result.to_json())
    else:
        with contextlib.redirect_stdout(sys.stdout if out else sys.stderr):
            show_fit(result)
        click.echo("" if out else text, nl=False)
    outputs.warn(result.warnings)
    return 0


def _require_replaceable(file: Path, mark: str) -> None:
    """Refuses to overwrite a file unless `fit` wrote it. Such a file says so, and has one queue
    with only the keys that `fit` gives."""
    if not file.is_file() or not file.stat().st_size:
        return
    with contextlib.suppress(InputError, OSError, AttributeError, TypeError, ValueError):
        document = read_document(file)
        (queue,) = document.get("queues", {}).values()
        with file.open("rb") as head:
            said = head.read(12) == b"# Fitted to " or mark in str(document.get("caveats"))
        if said and set(queue) <= {"arrivals", "service", "servers", "batch"}:
            return
    raise InputError(
        f"--out is {shown(str(file))}, which fit did not write, or which has been added to since. "
        "Name another file, or give --force to replace it."
    )
