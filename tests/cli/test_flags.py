import pytest

from bayes_hitting._cli.arguments import build_parser
from bayes_hitting._cli.flags import with_flags

OPTIONS = vars(build_parser().parse_args(["fit", "file.csv"]))


@pytest.mark.parametrize(
    ("in_python", "as_flags"),
    [
        ("Name it with weights=. If not", "Name it with --weights. If not"),
        ("use design='scheduled'.", "use --design scheduled."),
        ("pass event_value=0. Cox's", "pass --event-value 0. Cox's"),
        ("Try background=True, or", "Try --background, or"),
        ("as in window=(-4, 2); not", "as in --window -4 2; not"),
        ("response=[24, 30, 60].", "--response 24,30,60."),
        ("as in at={'celsius': 60, 'volts': 5}.", "as in --at celsius=60 --at volts=5."),
        ("Try background=False.", "Try --no-background."),
        ("Part of drift='a + b^2' has", "Part of --drift 'a + b^2' has"),
        ("dayfirst=True or dayfirst=False.", "--dayfirst or --monthfirst."),
        ("target_accept must lie", "--target-accept must lie"),
        ("Use Model.from_segments, or sample().", "Use --segments, or --method nuts."),
    ],
)
def test_an_argument_becomes_its_flag(in_python, as_flags):
    assert with_flags(in_python, OPTIONS) == as_flags


@pytest.mark.parametrize(
    "message",
    ["Column 'level=2' holds \"drift=\".", "Use calibration='bootstrap'.", "for arm=B", "r = 0"],
)
def test_the_users_text_and_what_has_no_flag_stay(message):
    assert with_flags(message, OPTIONS) == message
