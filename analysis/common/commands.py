"""Commands for the user to copy, in which their own text stays text."""

import re
import shlex
import sys

_PLAIN = re.compile(r"[\w+=:./-]+", re.ASCII)
_ACTIVE = re.compile(r'["“”„`\r\n]|\$(?=[\w({?^$:])|%(?=.*%)')
"""What cmd.exe or PowerShell acts on even between double quotes. No escape suits both."""


def command_line(*words: str) -> str:
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    inert = _ACTIVE.sub("?", word)
    doubled = re.sub(r"\\+$", r"\g<0>\g<0>", inert)  # or it would escape the closing quote
    return f'"{doubled}"'
