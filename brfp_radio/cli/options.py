"""Command-line options made from settings dataclasses."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def options_of(*settings_classes: type) -> Callable[[Command], Command]:
    """Give a command one option for each field of the settings classes."""

    def decorate(command: Command) -> Command:
        for setting in reversed([each for cls in settings_classes for each in fields(cls)]):
            about = setting.metadata["description"]
            flag = "--" + setting.name.replace("_", "-")
            if about.kind is bool and setting.default is not False:
                flag += "/--no-" + flag[2:]
            details: dict[str, Any] = {"is_flag": True}
            if about.kind is not bool:
                kind = click.Choice(about.choices, case_sensitive=False) if about.choices else None
                details = {
                    "type": kind or about.kind,
                    "metavar": about.metavar,
                    "multiple": about.repeatable,
                    "show_default": setting.default not in (None, "", ()),
                }
            add = click.option(
                flag, setting.name, default=setting.default, help=about.help, **details
            )
            command = add(command)
        return command

    return decorate


# What the commands that read a finished run have in common.
prefix_argument = click.argument("prefix", type=click.Path(readable=False))
channel_option = click.option(
    "--channel", type=int, metavar="N", help="Of a cube: which channel, counted from 0."
)


def output_options(help: str) -> Callable[[Command], Command]:
    """Give a command -o and --overwrite."""
    path = click.Path(readable=False)
    output = click.option("-o", "--output", type=path, metavar="NAME", help=help)
    overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")
    return lambda command: output(overwrite(command))
