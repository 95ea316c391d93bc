"""Decode text files as people really save them, and keep spreadsheets from running the text that we write."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable

from .errors import InputError, listing, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# A spreadsheet that splits at another mark than the comma ignores our quotes, so a cell may begin after any of them.
_SIGNS = "[-=+@－＝＋＠]"
_AFTER_MARK = r"(?:^|(?<=[;|\t\r\n]))", rf"""(?=['" ]*{_SIGNS})"""
# One that splits at blanks cannot run a lone sign or a number, so "k = 2" and the label "top -1" stay as they are.
_HARMLESS = rf"(?:{_SIGNS}|[-+][\d.]+(?:e[-+]?\d+)?[),:]*)(?: |\Z)"
_AFTER_BLANK = "(?<= )", rf"""(?=['"]*(?!{_HARMLESS}){_SIGNS})"""
_FORMULA = re.compile("|".join(before + after for before, after in (_AFTER_MARK, _AFTER_BLANK)))
_GUARD = re.compile("|".join(f"{before}'{after}" for before, after in (_AFTER_MARK, _AFTER_BLANK)))


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:8]
    if len(head) == 8 and (not any(head[1::2])) != (not any(head[::2])):
        return "utf-16-le" if any(head[::2]) else "utf-16-be"
    return None


def decode(content: bytes) -> str:
    """With Unix line ends. A legacy code page is refused, since nothing tells which one it is."""
    encoding = marked_encoding(content) or "utf-8"
    try:
        return _tidied(content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not {encoding.removesuffix('-sig').upper()} text; save the file as UTF-8."
        ) from None


def decode_or_guess(content: bytes) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. Numbers are the same in all of them; names are not."""
    try:
        return decode(content), False
    except InputError:
        if marked_encoding(content):
            raise
        return _tidied(content.decode("cp1252", errors="replace")), True


def warn_of_guessed(names: Iterable[str], source: str) -> None:
    if doubtful := [name for name in dict.fromkeys(names) if not name.isascii()]:
        warn(
            f"The names in {source} are not UTF-8, and were read as Windows-1252: {listing(doubtful[:5])}. "
            "If they look wrong, save the file as UTF-8."
        )


def without_formulas(text: str) -> str:
    """With an apostrophe wherever a spreadsheet could see a formula begin."""
    return _FORMULA.sub("'", text)


def as_first_written(text: str) -> str:
    """The inverse of `without_formulas`."""
    return _GUARD.sub("", text)


def _tidied(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
