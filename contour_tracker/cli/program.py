"""Parses the command line, runs the command that it names, and turns its errors into an exit status."""

import argparse
import io
import itertools
import logging
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from contour_tracker.cli.signals import on_stop
from contour_tracker.errors import InputError
from contour_tracker.io.allocator import keep_freed_memory
from contour_tracker.threads import use_one_thread

PROGRAM = "contour-tracker"
VERSION = "0.1.0"  # package.xml's, which a pip install does not have. A test holds the two together.
BAD_INPUT, INTERRUPTED = 2, 130

_QUOTED = 1000  # characters

logger = logging.getLogger(__name__)


class _StoreLast(argparse.Action):
    """Keeps an option's last value, as argparse does, and warns if that drops another."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option: str | None = None) -> None:
        given = vars(namespace).setdefault("_given", set())
        if self.dest in given and (dropped := getattr(namespace, self.dest)) != value:
            logger.warning(
                "%s is given twice, and only the last counts: %s is used, and not %s", option, value, dropped
            )
        given.add(self.dest)
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreLast)  # the action of every option that names none

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """An abbreviation of one of the command's `first_options` keeps its meaning when later options begin alike."""
        words = list(sys.argv[1:] if args is None else args)
        for index, word in enumerate(itertools.takewhile(lambda word: word != "--", words)):
            name, equals, value = word.partition("=")
            meant = [option for option in self.get_default("first_options") or () if option.startswith(name)]
            if len(meant) == 1:
                words[index] = meant[0] + equals + value
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> argparse.ArgumentParser:
    from contour_tracker.cli import demo, evaluate, fetch_model, frame, simulate, teach, track

    parser = _Parser(prog=PROGRAM, description="Follows any object through a video, bag or folder of images.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (track, frame, teach, evaluate, simulate, demo, fetch_model):
        summary = (module.__doc__ or "").partition(": ")[2]
        name = module.__name__.rpartition(".")[2].replace("_", "-")
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def show_warnings() -> None:
    logging.basicConfig(format=f"{PROGRAM}: warning: %(message)s")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        use_one_thread()
        keep_freed_memory()
        show_warnings()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a path may be in any encoding
        arguments = build_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
        with on_stop(signal.default_int_handler):
            arguments.run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error}: check the path, its permissions and the free space")
    return 0


def _refuse(message: str) -> int:
    line = " ".join(message.splitlines())
    if len(line) > 2 * _QUOTED:  # it quotes a long value; the cause is at its start, and the remedy at its end
        line = f"{line[:_QUOTED]} ... {line[-_QUOTED:]}"
    print(f"{PROGRAM}: error: {line}", file=sys.stderr)
    return BAD_INPUT


def _joined(argv: Sequence[str]) -> list[str]:
    """Makes one word of `--box` or `--point` and its numbers, which may have spaces or start with a minus sign."""
    words: list[str] = []
    for word in argv:
        is_numeric = not word.strip("0123456789.,;-+()[] ") and word not in ("", "--")
        if words and words[-1] in ("--box", "--point") and is_numeric:
            words[-1] += f"={word}"
        elif words and words[-1].startswith(("--box=", "--point=")) and is_numeric:
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words
