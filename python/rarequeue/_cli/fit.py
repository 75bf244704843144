"""The command `rarequeue fit`."""

import contextlib
import sys
from typing import Any

import click

from rarequeue._cli import options, outputs
from rarequeue._cli.progress import running
from rarequeue._io.model_file import as_toml, save

_UNITS = "ns, us, ms, s, min, h or d."


@options.command("rarequeue fit log.csv --arrivals arrived --service duration_ms --out model.toml")
@click.argument("log")
@click.option("--arrivals", required=True, metavar="COLUMN", help="The timestamps of arrivals.")
@click.option("--gaps", is_flag=True, help="That column holds the times between arrivals.")
@click.option("--service", metavar="COLUMN", help="The service times, without any wait.")
@click.option("--out", metavar="FILE", help="Write the model here.  [default: standard output]")
@click.option("--servers", default=1, show_default=True, help="Those that share the queue.")
@click.option("--name", default="server", show_default=True, help="The name of the queue.")
@click.option("--arrival-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--service-law", default="auto", metavar="DIST", help="Use this law, not the best.")
@click.option("--arrival-unit", metavar="UNIT", help=_UNITS)
@click.option("--service-unit", metavar="UNIT", help=_UNITS)
@click.option("--decimal", metavar="MARK", help="point or comma, where the log leaves it open.")
@click.option("--dates", metavar="ORDER", help="day-first or month-first, likewise.")
@click.option("--target", default=1e-6, show_default=True, help="The tail to bootstrap.")
@click.option("--resamples", default=30, show_default=True, help="0 leaves the bootstrap out.")
@click.option("--max-seconds", default=15.0, show_default=True, help="For the simulations.")
@options.machine
@options.as_json
def fit(**given: Any) -> int:
    """Fit a model of one queue to a log, and write its model file."""
    from rarequeue._api.fit import Wishes
    from rarequeue._cli.fit_tables import show_fit, unit_of
    from rarequeue._io.fit import fit_file
    from rarequeue._io.logs.log_file import LogFormat
    from rarequeue._io.text import write_text

    form = LogFormat(**{name: given[name] for name in LogFormat.__dataclass_fields__})
    wishes = Wishes(**{name: given[name] for name in Wishes.__dataclass_fields__})
    outputs.require_writable(given)
    with running(given) as (session, _):
        result = fit_file(given["log"], form, wishes, session)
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
