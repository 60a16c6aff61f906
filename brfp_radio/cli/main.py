"""The `brfp` command: finds the subcommand, and turns failures into a message and a status."""

import gc
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from brfp_radio import __version__
from brfp_radio.cli import terminal
from brfp_radio.cli.interruption import end_on_signals
from brfp_radio.errors import InputError, explained

logger = logging.getLogger(__name__)

BAD_INPUT = 2
FAILURE = 1
# At Python's own threshold, looking for garbage takes a tenth of the time of the imports.
COLLECT_AFTER = 50_000

# Each is `command` in the module of its name, imported only when it is asked for.
COMMANDS = {
    "image": "Image visibilities: posterior mean, error bars, and CLEAN beside them.",
    "replay": "Make the images of the tclean calls in a log or a script.",
    "flux": "Measure the flux or the spectrum in DS9 or CRTF regions, with errors.",
    "profile": "Measure a disc's deprojected radial profile, with errors.",
    "pv": "Cut a position-velocity diagram from a cube, with errors.",
    "compare": "Compare a run with your own tclean or WSClean image.",
    "view": "Open a run's images in DS9.",
    "demo": "Simulate an ALMA observation of a disc, and image it.",
    "info": "List the fields, windows and baselines of a file, and suggest a grid.",
    "coverage": "Show the uv coverage and beam of an antenna layout.",
    "simulate": "Observe a sky image with an antenna layout.",
    "spectrum": "Infer a series and its spectrum, with error bars.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS and cmd_name not in self.commands:
            command = import_module(f"brfp_radio.cli.commands.{cmd_name}").command
            command.name = cmd_name
            self.commands[cmd_name] = terminal.verbosity_options(command)
        return self.commands.get(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@terminal.verbosity_options
@click.group(
    "brfp",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog='Shell completion: eval "$(_BRFP_COMPLETE=bash_source brfp)"; likewise zsh or fish.',
)
@click.version_option(__version__, message="brfp %(version)s")
def brfp() -> None:
    """Radio-interferometric images with error bars."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    with terminal.attached():
        try:
            status = brfp.main(arguments, prog_name="brfp", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except InputError as error:
            logger.error("%s", error)
            return BAD_INPUT
        except (click.Abort, KeyboardInterrupt):
            logger.error("interrupted")
            return FAILURE
        except Exception as error:
            logger.error("%s", _explain(error), exc_info=terminal.is_verbose())
            return FAILURE
    return status if isinstance(status, int) else 0


def main() -> NoReturn:
    """The console script."""
    end_on_signals()
    gc.set_threshold(COLLECT_AFTER)
    status = run()
    # The last collection would only walk through all that is about to go.
    gc.freeze()
    sys.exit(status)


def _explain(error: Exception) -> str:
    is_plain = isinstance(error, MemoryError) or getattr(error, "strerror", None)
    advice = "" if is_plain or terminal.is_verbose() else " (--verbose shows where)"
    return explained(error) + advice
