"""Imports point one way: experiments -> trainers -> agents -> envs."""

import ast
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

LAYERS = ["envs", "agents", "trainers", "experiments"]


def imported(path: Path, package: str) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def violations(root: Path) -> Iterator[str]:
    for rank, layer in enumerate(LAYERS):
        for path in sorted((root / layer).rglob("*.py")):
            for line, name in imported(path, ".".join(["esrlab", *path.relative_to(root).parent.parts])):
                if name.removeprefix("esrlab.").partition(".")[0] in LAYERS[rank + 1 :]:
                    yield f"{path.relative_to(root)}:{line}: {layer} must not import {name}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).parent.parent)) or 0)
