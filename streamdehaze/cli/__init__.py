"""The `streamdehaze` command. Each subcommand is the `command` of the module named after it."""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from streamdehaze import DehazeError, OptionError, __version__
from streamdehaze.cli.exits import Exit, on_stop_signals
from streamdehaze.cli.flags import debug_flag
from streamdehaze.cli.messages import catch_stray_errors, say, show_log, show_traceback, unexpected
from streamdehaze.media.addresses import without_secrets
from streamdehaze.media.failures import cause
from streamdehaze.options.spelling import typed_in

_COMMANDS = ["run", "preview", "record", "serve", "inspect", "score"]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(
    cls=_Commands,
    params=[debug_flag()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="streamdehaze %(version)s")
def _streamdehaze() -> None:
    """Remove fog and haze from videos, pictures and cameras."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit with the code that it returns, or with one line for an error."""
    # Nothing here multiplies large matrices, and OpenBLAS's idle threads spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    on_stop_signals(signal.default_int_handler)  # close files as Ctrl-C does
    show_log()
    catch_stray_errors()
    try:
        with typed_in("command line"):
            code = _streamdehaze(arguments, prog_name="streamdehaze", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        code = Exit.USAGE
    except click.ClickException as error:
        message = error.format_message()
        for argument in sys.argv[1:] if arguments is None else arguments:  # click repeats them
            message = message.replace(argument, without_secrets(argument))
        say(f"error: {' '.join(message.split())}")
        code = error.exit_code
    except (click.Abort, KeyboardInterrupt) as interruption:
        show_traceback(interruption)  # which tells where a command hung
        sys.stdout.flush()
        os._exit(Exit.INTERRUPTED)  # files are closed; do not wait for a thread that is compiling
    except Exception as error:
        show_traceback(error)
        say(f"error: {_one_line(error)}")
        code = Exit.USAGE if isinstance(error, OptionError) else Exit.FAILED
    gc.freeze()  # sweeping numba's objects would only delay the exit
    sys.exit(int(code or Exit.OK))


def _one_line(error: Exception) -> str:
    if isinstance(error, DehazeError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:  # such as a name that is too long
        return f"{without_secrets(str(error.filename or 'the system'))}: {cause(error)}"
    return "out of memory" if isinstance(error, MemoryError) else unexpected(error)
