"""Rewrite the package's messages, which name Python's arguments, to name flags instead."""

import re
from collections.abc import Collection

_QUOTED = "'[^']*'" + '|"[^"]*"'
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BRACKETED = r"[\[(][-\d., ]+[\])]|\{[^}]*\}"
_VALUE = rf"{_QUOTED}|{_NUMBER}|{_BRACKETED}|True|False|None|\.\.\."
_CALLS = {
    "Model.from_segments": "--segments",
    "Model.from_events": "--window",
    "expected_failures()": "--horizon",
    "sample()": "--method nuts",
    "mle()": "--method mle",
    "map()": "--method map",
    "compare(model)": "bayes-hitting compare",
    "bh.screen": "bayes-hitting screen",
}
_MENTION = re.compile(
    rf"(?<!\w)(?:{_QUOTED})(?!\w)"  # the user's own text, which stays as it is
    rf"|(?<![\w.])(?P<call>{'|'.join(map(re.escape, _CALLS))})"
    rf"|drop\(columns=(?P<dropped>{_QUOTED})\)"
    rf"|^(?P<subject>\w+)(?= must )"
    rf"|(?<![\w.(\[-])(?P<name>\w+)=(?P<value>{_VALUE})?(?!\w)"
)
_OTHER_NAMES = {"random_seed": "seed", "priors": "prior"}


def with_flags(message: str, options: Collection[str]) -> str:
    """Return the message with a flag for each argument among the command's `options`."""

    def rewritten(mention: re.Match[str]) -> str:
        if mention["call"]:
            return _CALLS[mention["call"]]
        if mention["dropped"]:
            return f"--drop {mention['dropped']}"
        name = mention["name"] or mention["subject"]
        name = _OTHER_NAMES.get(name, name)
        if name not in options:
            return mention[0]
        return _as_flag(name, mention["value"])

    return _MENTION.sub(rewritten, message)


def _as_flag(name: str, value: str | None) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value in (None, "True", "..."):
        return flag
    if value == "False":
        return "--monthfirst" if name == "dayfirst" else f"--no-{name}"
    if value == "None":
        return f"{flag} none"
    assert value is not None
    if value[0] == "(":  # as for --window
        return f"{flag} {' '.join(value[1:-1].replace(',', ' ').split())}"
    if value[0] == "[":
        return f"{flag} {value[1:-1].replace(' ', '')}"
    if value[0] == "{":
        pairs = value[1:-1].replace("'", "").replace(": ", "=").replace(", ", f" {flag} ")
        return f"{flag} {pairs}"
    is_one_word = re.fullmatch(r"'\w+'", value)
    return f"{flag} {value[1:-1] if is_one_word else value}"
