"""A fingerprint is one digest, or several with spaces between: a shallow one, then deep ones.

A deep one may go on after a slash, with more that there was time to look at. That counts only if both have it.
"""

from typing import Any

from .migrations import shallow_digest

DIGITS = 16  # of a digest


def joined(shallow: str, *deep: str) -> str:
    return " ".join([shallow, *deep])


def code_fingerprint(code: Any, deep: str) -> str:
    return joined(shallow_digest(code), deep)


def matches(stored: Any, given: Any) -> bool:
    """They must share a deep digest. If the stored one has none, it is held to the digest that it has."""
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(matches, stored, given))
    if stored == given or not (isinstance(stored, str) and isinstance(given, str)):
        return stored == given
    old, new = stored.split(" "), given.split(" ")
    if {len(part.partition("/")[0]) for part in old + new} != {DIGITS}:
        return False
    if len(old) == 1:
        return old[0] == new[0]
    return any(a.startswith(b) or b.startswith(a) for a in old[1:] for b in new[1:])
