"""Reading the files that people edit, as their editors save them."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from common.repro.errors import SettingError

_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, or in the encoding that its byte-order mark names."""
    content = path.read_bytes()
    encoding = next((name for marks, name in _MARKS.items() if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in content:
        raise SettingError(
            f"{path} holds zero bytes, as UTF-16 without a byte-order mark does: save it as UTF-8"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:  # nothing in a file says which code page it is in
        line = content[: error.start].decode(encoding).count("\n") + 1
        guess = ", but perhaps Windows-1252" if encoding == "utf-8" else ""
        raise SettingError(
            f"{path}, line {line}: byte {content[error.start]:#04x} is not "
            f"{encoding.upper()}{guess}. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SettingError(f"{path}: {error}{_lookalike(text, str(error))}") from None


def _lookalike(text: str, error: str) -> str:
    """Pasted text brings spaces, quotes and minus signs that only look like TOML's own."""
    if place := re.search(r"line (\d+), column (\d+)", error):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f", which is a {unicodedata.name(found, ascii(found))}: type it again in ASCII"
    return ""
