"""Splitting a line of options into words, as its user's shell would."""

import re
import shlex

# Pieces of a word: an escaped quote, text in double quotes, a value in single quotes, or any other character.
_WINDOWS_WORD = re.compile(r"""(?:\\"|"(?:\\"|[^"])*"|(?<![^\s=])'[^']*'|[^\s"])+""")
_DOUBLE_QUOTE = re.compile(r'\\(")|"')


def split(line: str, windows: bool) -> list[str]:
    """Raises ValueError if a quote is left open."""
    if not windows:
        return shlex.split(line)
    if _WINDOWS_WORD.sub("", line).strip():
        raise ValueError("No closing quotation")
    words = _WINDOWS_WORD.findall(line)
    return [_unquoted(word, option) for option, word in zip(["", *words], words, strict=False)]


def _unquoted(word: str, option: str) -> str:
    """Backslashes stay, for paths. So do single quotes within a word, which FFmpeg's filters read, unless in a tag."""
    key = "(?:[^=]+=)?" if option.startswith("-metadata") else ""
    if quoted := re.fullmatch(f"({key})'([^']*)'", word):
        return quoted[1] + quoted[2]
    return _DOUBLE_QUOTE.sub(r"\1", word)
