"""A fingerprint is one digest, or several with spaces between: that of format 1, then today's.

One of today's may go on after a slash, with more that there was time to look at. That counts only if both have it.
"""

from typing import Any


def joined(released: str, *current: str) -> str:
    return " ".join([released, *current])


def matches(stored: Any, given: Any) -> bool:
    """A study in format 1 is held to the digest that it has. Any other must share one of today's."""
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(matches, stored, given))
    if stored == given or not (isinstance(stored, str) and isinstance(given, str)):
        return stored == given
    old, new = stored.split(" "), given.split(" ")
    if {len(part.partition("/")[0]) for part in old + new} != {16}:
        return False
    return (
        old[0] == new[0] if len(old) == 1 else any(a.startswith(b) or b.startswith(a) for a in old[1:] for b in new[1:])
    )
