"""The `example` command."""

import click

from rarequeue._cli import options, tables
from rarequeue._io import examples


@options.command("rarequeue example web-service > web.toml")
@click.argument("name", required=False)
def example(name: str | None) -> int:
    """Print a commented model to start from, or list them all."""
    if name is None:
        firsts = {key: text.partition("\n")[0] for key, text in examples.examples().items()}
        rows = [[key, first.lstrip("# ")] for key, first in firsts.items()]
        tables.table(["name", "model"], rows, text_columns=2)
    else:
        click.echo(examples.example(name), nl=False)
    return 0
