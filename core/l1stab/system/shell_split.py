"""Splitting a line of options into words, as its user's shell would."""

import re
import shlex

# A word is made of escaped quotes, text in double quotes, values in single quotes, and other characters.
_WINDOWS_WORD = re.compile(r"""(?:\\"|"(?:\\"|[^"])*"|(?<![^\s=])'[^']*'|[^\s"])+""")
_DOUBLE_QUOTE = re.compile(r'\\(")|"')


def split(line: str, windows: bool) -> list[str]:
    """The words of a line, by the rules of Windows or of POSIX. An unclosed quote raises ValueError."""
    if not windows:
        return shlex.split(line)
    if _WINDOWS_WORD.sub("", line).strip():
        raise ValueError("No closing quotation")
    words = _WINDOWS_WORD.findall(line)
    return [_unquoted(word, option) for option, word in zip(["", *words], words, strict=False)]


def _unquoted(word: str, option: str) -> str:
    """A word without its quotes. `option` is the word before it.

    Backslashes are kept, since paths need them. Single quotes inside a word are kept too, since FFmpeg's filters read
    them. The exception is the value of a `-metadata` tag.
    """
    key = "(?:[^=]+=)?" if option.startswith("-metadata") else ""
    if quoted := re.fullmatch(f"({key})'([^']*)'", word):
        return quoted[1] + quoted[2]
    return _DOUBLE_QUOTE.sub(r"\1", word)
