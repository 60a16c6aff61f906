"""Hooks for mkdocs."""

import inspect
import re
import textwrap
from typing import Any

import click

from brfp_radio.cli.main import COMMANDS, brfp


def on_config(config: Any) -> None:
    """Show as code the examples in each command's help, which click marks with a backspace."""
    for name in COMMANDS:
        command = brfp.get_command(click.Context(brfp), name)
        command.help = re.sub(
            "\x08\n((?:.+\n?)+)",
            lambda block: f"```sh\n{textwrap.dedent(block[1]).strip()}\n```\n",
            inspect.cleandoc(command.help),
        )
