"""Rewording the core's messages for a user who has Blender's controls and no command line."""

import re

_EQUIVALENTS = {
    "Leave out --gyro": "Clear Gyro Log",
    "Give --gyro a .gcsv or .csv file, or leave it out": "Choose a .gcsv or .csv file for Gyro Log, or clear it",
    "Stabilize each part with --start and --end": "Cut out the frames around that time",
    "give an anchor on": "draw an Anchor box on",
    "Give an anchor on": "Draw an Anchor box on",
}
_FLAG = r"(?<![^\s(])--[a-z]"
_ASIDE_WITH_FLAG = re.compile(rf" \([^()]*{_FLAG}[^()]*\)")
_CLAUSE_BREAK = re.compile(r"(?<=[.;]) ")


def in_blenders_words(message: str, paths: tuple[str, ...] = ()) -> str:
    """The message, with advice about command-line flags translated, or left out if Blender has no equivalent.

    Any of the user's `paths` that the message names stays whole, even if a part of it looks like a flag.
    """
    for flag_advice, equivalent in _EQUIVALENTS.items():
        message = message.replace(flag_advice, equivalent)
    if any(re.search(_FLAG, path) and path in message for path in paths):
        return message
    clauses = _CLAUSE_BREAK.split(_ASIDE_WITH_FLAG.sub("", message))
    kept = " ".join(clause for clause in clauses if not re.search(_FLAG, clause))
    return re.sub(";$", ".", kept)
