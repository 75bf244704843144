"""The `check` command."""

import json
from typing import Any

import click

from rarequeue import _checks as checks
from rarequeue._cli import options, tables
from rarequeue._cli.station import given_network, source
from rarequeue._inference.record import FORMAT, plain


@options.command("rarequeue check web.toml")
@options.model
@options.as_json
def check(as_json: bool, **given: Any) -> int:
    """Check a model, and print each queue's load, and that of each class."""
    network, model = given_network(given), source(given)
    with checks.at(model):
        loads = network.loads()
    if as_json:
        rates = network._traffic.offered.tolist()
        queues: dict[str, dict[str, object]] = {
            name: {"arrival_rate": rate, "load": load}
            for (name, load), rate in zip(loads.items(), rates, strict=True)
        }
        for name, classes in tables.class_loads(network).items():
            queues[name]["classes"] = classes
        for name, figures in tables.call_figures(network).items():
            queues[name] |= figures
        click.echo(json.dumps(plain({"queues": queues, "format": FORMAT})))
    else:
        tables.show_loads(network)
    with checks.at(model):
        network._require_stable()
    return 0
