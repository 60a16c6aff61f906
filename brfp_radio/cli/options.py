"""Command-line options made from settings dataclasses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, fields
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from brfp_radio.settings.option import COMMON, flag_of, warn_of_no_effect

Command = TypeVar("Command", bound=Callable[..., Any])


class GroupedCommand(click.Command):
    """A command whose help lists its options by subject, the common ones first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {COMMON: []}
        for each in self.get_params(ctx):
            if isinstance(each, click.Option) and (row := each.get_help_record(ctx)):
                subject = getattr(each, "subject", COMMON if each.expose_value else "Messages")
                sections.setdefault(subject, []).append(row)
        for subject, rows in sections.items():
            with formatter.section(subject):
                formatter.write_dl(rows)


def options_of(*settings_classes: type) -> Callable[[Command], Command]:
    """Give a command one option for each field of the settings classes."""

    def decorate(command: Command) -> Command:
        for group in reversed(settings_classes):
            subject = getattr(group, "subject", COMMON)
            for each in reversed(fields(group)):
                command = click.option(cls=_Setting, setting=each, subject=subject)(command)
        return command

    return decorate


def typed(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the running command's options that the user gave."""
    source = click.get_current_context().get_parameter_source
    return {k: value for k, value in options.items() if source(k) is not ParameterSource.DEFAULT}


class _Setting(click.Option):
    """The option for one field of a settings class."""

    def __init__(self, _: Sequence[str], setting: Field[Any], subject: str) -> None:
        about, flag = setting.metadata["description"], flag_of(setting.name)
        self.subject: str = about.subject or subject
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
        super().__init__([flag, setting.name], default=setting.default, help=about.help, **details)


# What the commands that read a finished run have in common.
prefix_argument = click.argument("prefix", type=click.Path(readable=False))
channel_option = click.option(
    "--channel", type=int, metavar="N", help="Of a cube: which channel, counted from 0."
)


def output_options(help: str, metavar: str = "NAME", **more: Any) -> Callable[[Command], Command]:
    """Give a command -o and --overwrite."""
    path = click.Path(readable=False)
    output = click.option("-o", "--output", type=path, metavar=metavar, help=help, **more)
    overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")
    return lambda command: output(overwrite(command))


def warn_of_idle_pbcor(pbcor: bool | None, has_primary_beam: bool) -> None:
    """For the commands that measure a finished run."""
    if pbcor and typed({"pbcor": pbcor}) and not has_primary_beam:
        warn_of_no_effect("pbcor", "on a run that has no primary beam")
