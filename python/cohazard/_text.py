"""Text that lines up in a terminal, where a letter takes one column, two or none."""

import unicodedata


def _columns(letter: str) -> int:
    # The vowels and final consonants of decomposed Korean join the letter before them.
    if unicodedata.category(letter) in ("Mn", "Me", "Cf") or "\u1160" <= letter <= "\u11ff":
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1


def width(text: str) -> int:
    return len(text) if text.isascii() else sum(map(_columns, text))


def padded(text: str, room: int, *, left: bool, fill: str = " ") -> str:
    """The text filled out to ``room`` columns, and aligned left or right."""
    gap = fill * (room - width(text))
    return text + gap if left else gap + text
