"""The commented models that ship with the package."""

from pathlib import Path

from rarequeue import _checks as check
from rarequeue import _core

# The build puts them beside the compiled core.
_FOLDER = Path(_core.__file__).with_name("_examples")


def examples() -> dict[str, str]:
    """The text of each, by name. Its first line is a comment that says what it is."""
    return {file.stem: file.read_text("utf-8") for file in sorted(_FOLDER.glob("*.toml"))}


def example(name: str) -> str:
    texts = examples()
    typed = check.folded(name).removesuffix(".toml").replace("center", "centre")
    begun = [known for known in texts if typed and check.folded(known).startswith(typed)]
    return texts[begun[0] if len(begun) == 1 else check.one_of("example", name, texts)]
