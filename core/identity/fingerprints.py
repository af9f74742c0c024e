"""A fingerprint is one digest, or several with spaces between: that of format 1, then today's."""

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
    if {len(part) for part in old + new} != {16}:
        return False
    return old[0] == new[0] if len(old) == 1 else not set(old[1:]).isdisjoint(new[1:])
