"""Keeps the folders of the user's machine out of what is published."""

import os
import re

_FOLDERS = re.compile(r"""(?<=["'])/[^"'\n]*/|(?<![\w.:/>)~])/(?:[^\s/"']+/)+""")
_DRIVE = r"(?:[A-Za-z]:(?:\\+|/(?!/))|\\{2,4}[\w.-]{2,}\\+(?=\w))"  # or a server
_WINDOWS_FOLDERS = re.compile(
    rf"""(?<=["']){_DRIVE}[^"'\n]*[\\/]|(?<![\w\\]){_DRIVE}(?:[^\s\\/"']+[\\/]+)+"""
)
_SYSTEM = ("/bin/", "/dev/", "/proc/", "/usr/bin/")


def pathless(text: str, *, sure: bool = False) -> str:
    """Cut full paths down to their last part. In code, much else has slashes: be `sure` there."""

    def cut(found: re.Match[str]) -> str:
        start = "/".join(found[0].split("/")[:3])
        is_path = found[0].startswith(("/home/", "/Users/")) or os.path.isdir(start)  # noqa: PTH112
        is_path &= start.strip("/") != ""
        return found[0] if found[0].startswith(_SYSTEM) or (sure and not is_path) else ""

    def cut_on_windows(found: re.Match[str]) -> str:
        is_path = re.match(r".:[\\/]+Users\b", found[0]) or os.path.isdir(found[0][:3])  # noqa: PTH112
        return found[0] if sure and not is_path else ""

    return _FOLDERS.sub(cut, _WINDOWS_FOLDERS.sub(cut_on_windows, text))
