"""The `check` command."""

import json

import click

from rarequeue import _checks as checks
from rarequeue._cli import options, tables
from rarequeue._inference.record import FORMAT, plain
from rarequeue._io.model_file import load


@click.command()
@options.model
@options.as_json
def check(model: str, as_json: bool) -> int:
    """Check a model, and print each queue's load, and that of each class."""
    network = load(model)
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
        click.echo(json.dumps(plain({"queues": queues, "format": FORMAT})))
    else:
        tables.show_loads(network)
    with checks.at(model):
        network._require_stable()
    return 0
