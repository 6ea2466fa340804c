"""Scripts that abbreviate options keep working when a command gains more."""

import pytest

from contour_tracker import InputError
from contour_tracker.cli.program import build_parser

# Each command's options in version 0.1.0, with a value for those that take one.
FIRST_OPTIONS = {
    "track in": "box=1 point=1 mask=a prompts=a out=a overwrite export=mot bag tracker=a params=a set=a topic=a "
    "depth-topic=a info-topic=a start-frame=1 end-frame=1 fps=1",
    "evaluate in": "out=a overwrite tracker=a masks=a start=box sequence=a params=a set=a topic=a truth=a "
    "truth-topic=a jobs=2",
    "simulate in": "out=a overwrite bag seed=1 frames=1 noise=1 width=40 height=40",
    "demo": "tracker=a out=a overwrite",
    "fetch-model": "to=a",
}


@pytest.mark.parametrize("command", FIRST_OPTIONS)
def test_every_abbreviation_that_ever_worked_keeps_its_meaning(command):
    parser, options = build_parser(), dict(word.partition("=")[::2] for word in FIRST_OPTIONS[command].split())

    def parsed(*words):
        return vars(parser.parse_args([*command.split(), *["--out=a"] * ("out" in options), *filter(None, words)]))

    for name, value in options.items():
        for short in (name[:length] for length in range(1, len(name))):
            if sum(other.startswith(short) for other in [*options, "help"]) == 1:
                assert parsed(f"--{short}", value) == parsed(f"--{name}", value), short
                assert parsed(f"--{short}" + f"={value}" * bool(value)) == parsed(f"--{name}", value), short


def test_newer_options_can_be_abbreviated_too_and_doubt_is_refused():
    parse = build_parser().parse_args
    arguments = parse(["track", "--out", "a", "--e", "3", "--bot", "--", "--bo"])
    assert (arguments.end_frame, arguments.both_ways, arguments.input) == (3, True, "--bo")
    with pytest.raises(InputError, match="ambiguous"):
        parse(["track", "in", "--out", "a", "--b"])
