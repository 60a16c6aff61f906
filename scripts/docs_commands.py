"""The commands as the manual shows them, with the examples in their help marked as code."""

import inspect
import re
import textwrap

import click

from brfp_radio.cli.main import COMMANDS, brfp

for name in COMMANDS:
    command = brfp.get_command(click.Context(brfp), name)
    # Click marks a block that it must not wrap with a backspace.
    command.help = re.sub(
        "\x08\n((?:.+\n?)+)",
        lambda block: f"```sh\n{textwrap.dedent(block[1]).strip()}\n```\n",
        inspect.cleandoc(command.help),
    )
