"""The command `rarequeue fit`."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._cli import options, outputs
from rarequeue._cli.progress import running
from rarequeue._io.model_file import as_toml, save
from rarequeue._io.text import read_document, write_text
from rarequeue._model import units

_UNITS = "ns, us, ms, s, min, h or d."
_USUAL_KEYS = {"arrivals", "service", "servers", "batch", "chance", "times", "fanout"}


@options.command(
    "rarequeue fit log.csv",
    "rarequeue fit traces.json --servers db=8 --out model.toml",
    "rarequeue fit k6.json --auto --servers 16",
    "rarequeue fit log.csv --arrivals arrived --service duration_ms --out model.toml",
    'rarequeue fit log.xlsx --arrivals "Date + Time" --service "end - start" --servers 20',
)
@click.argument("log")
@click.option("--auto", is_flag=True, help="Take the columns that it would propose.")
@click.option("--arrivals", metavar="COLUMN", help="Their times. Leave it out to list the columns.")
@click.option("--gaps", is_flag=True, help="That column holds the times between arrivals.")
@click.option("--service", metavar="COLUMN", help="The service times, without any wait.")
@click.option("--response", metavar="COLUMN", help="Or: the times that include the wait.")
@click.option("--counts", metavar="COLUMN", help="A row is an interval with this many arrivals.")
@click.option("--by", metavar="COLUMN", help="Make a class for each of its values.")
@click.option("--where", metavar="FORMULA", help='Use only such rows, as in "status < 500".')
@click.option("--abandoned", metavar="FORMULA", help="Such rows gave up before their service.")
@click.option("--waited", metavar="COLUMN", help="Every row's wait, to fit the patience to.")
@click.option("--between", nargs=2, metavar="FROM TO", help="Use only this stretch.")
@click.option("--busiest", metavar="TIME", help="Use only the busiest stretch, such as 1h.")
@click.option("--out", metavar="FILE", help="Write the model here.  [default: standard output]")
@click.option("--force", is_flag=True, help="Replace that file even if fit did not write it.")
@click.option("--servers", multiple=True, metavar="N", help="Of the queue; for traces, NAME=N.")
@click.option("--sampled", metavar="SHARE", help="The share of the requests that were traced.")
@click.option("--name", default="server", show_default=True, help="The name of the queue.")
@click.option("--arrival-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--service-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--arrival-unit", metavar="UNIT", help=_UNITS)
@click.option("--service-unit", metavar="UNIT", help=_UNITS)
@click.option("--log-format", metavar="TEXT", help="An access log's, as nginx or Apache has it.")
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
    """Fit a model to a log, to traces or to a histogram, and write its model file."""
    with running(given, gentle=False) as (session, _):
        from rarequeue._api.fit import Wishes
        from rarequeue._cli.fit_tables import show_fit, source_of, unit_of
        from rarequeue._io.fit import fit_source
        from rarequeue._io.logs.options import LogFormat

        given["servers"] = _servers(given["servers"])
        form = LogFormat(**{name: given[name] for name in LogFormat.__dataclass_fields__})
        wishes = Wishes(**{name: given[name] for name in Wishes.__dataclass_fields__})
        outputs.require_writable(given)
        earlier = _earlier_queues(given["out"]) if given["out"] and not given["force"] else {}
        result = fit_source(given["log"], form, wishes, session)
    queues = result.model["queues"]
    if len(earlier) > len(queues) or _keys(earlier) - _keys(queues) - _USUAL_KEYS:
        raise _not_replaceable(given["out"])
    text = f"# Fitted to {source_of(result)}. Times are in {unit_of(result)}.\n"
    if result.arrivals and not result.service:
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


def _servers(given: tuple[str, ...]) -> Any:
    """A table if they are given as NAME=N, and otherwise the last number."""
    pairs = [text.rpartition("=") for text in given]
    if len({bool(sign) for _, sign, _ in pairs}) > 1:
        raise InputError("--servers is given both with a name and without. Keep one form.")
    counts = {name.strip(): units.unquoted(count.strip()) for name, _, count in pairs}
    return counts.get("", counts or None)


def _earlier_queues(out: str) -> dict[str, Any]:
    """The queues in the file that is to be replaced. It must say that `fit` wrote it."""
    from rarequeue._api.fitting.result import FITTED

    if not (file := Path(out)).is_file() or not file.stat().st_size:
        return {}
    with contextlib.suppress(InputError, OSError):
        document = read_document(file)
        with file.open("rb") as head:
            said = head.read(12) == b"# Fitted to " or FITTED in str(document.get("caveats"))
        if said and not {"objectives", "costs"} & set(document):
            return check.by_name("queues", document.get("queues"))
    raise _not_replaceable(out)


def _keys(queues: dict[str, Any]) -> set[str]:
    """Those of the queues, and of their calls."""

    def within(calls: Any) -> set[str]:
        if isinstance(calls, dict):
            return set(calls) if "to" in calls else within(list(calls.values()))
        return set().union(*map(within, calls)) if isinstance(calls, list | tuple) else set()

    tables = [table for table in queues.values() if isinstance(table, dict)]
    return set().union(*tables, within([table.get("calls") for table in tables]))


def _not_replaceable(out: str) -> InputError:
    return InputError(
        f"--out is {shown(out)}, which fit did not write, or which has been added to since. Name "
        "another file, or give --force to replace it."
    )
