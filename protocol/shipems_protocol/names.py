"""Matching and quoting the names that people type."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

SHOWN_CHARACTERS = 80


def fold(name: str) -> str:
    """A name without its letter case, spacing or invisible marks."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    visible = re.sub("[\u200b-\u200f\u2060\ufeff]", "", plain)
    # A spreadsheet marks text with an apostrophe, and numpy writes its header as a comment.
    return re.sub(r"[\s_-]+", "_", visible).lstrip("'#_").rstrip("_")


def printable(text: str) -> str:
    """Text that is short and cannot steer a terminal."""
    short = text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "..."
    return (
        short
        if short.isprintable()
        else "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in short)
    )


def quote(text: str) -> str:
    return f'"{printable(text)}"'


def quote_all(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one is most likely a slip for."""
    folded = {fold(candidate[:200]): candidate for candidate in known}
    matches = difflib.get_close_matches(fold(name[:200]), folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def suggest(name: str, known: Collection[str], most: int = 16) -> str:
    """The remedy for an unknown name."""
    match = closest(name, known)
    return f"use one of {quote_all(list(known), most)}" if match is None else f"did you mean {quote(match)}?"


class Names:
    """Finds a known name as written or, where that leaves no doubt, in other case or spacing."""

    def __init__(self, known: Iterable[str]) -> None:
        self.known = dict.fromkeys(known)
        self._folded: dict[str, str | None] = {}
        for name in self.known:
            self._folded[fold(name)] = None if fold(name) in self._folded else name

    def find(self, text: str) -> str | None:
        return text if text in self.known else self._folded.get(fold(text))
