"""Programs rely on all of this. It may grow, but nothing in it may go, move or change."""

import re
from pathlib import Path

from tests.docs.surface import command_lines, entries
from tests.helpers import ROOT


def unwrapped(text):
    """An entry starts at the margin, and goes on in indented lines."""
    return sorted(" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", text.strip()))


def test_the_names_signatures_and_attributes_are_those_of_the_manual():
    blocks = re.findall(r"```text\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    assert sorted(entries()) == unwrapped("".join(blocks))


def test_the_commands_and_their_options():
    pinned = (Path(__file__).parent / "command_options.txt").read_text()
    assert sorted(command_lines()) == unwrapped(pinned)
