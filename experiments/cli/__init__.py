"""The commands, and what they print."""

from .commands import app, main

__all__ = ["app", "main"]
