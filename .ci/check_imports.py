"""Imports point one way, experiments -> trainers -> agents -> envs -> core, and nothing imports in a circle."""

import ast
import graphlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

LAYERS = ["core", "envs", "agents", "trainers", "experiments"]
# The released `solve(out=...)` writes a page. This import is made only then.
LATE_IMPORT = ("envs/solving.py", "esrlab.experiments.decisions.solution_page.write_solution")


def imported(path: Path, package: str) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def file_of(root: Path, name: str) -> tuple[str, ...]:
    """The path of the file that a dotted name of ours comes from."""
    parts: list[str] = []
    for part in name.split(".")[1:]:
        if root.joinpath(*parts, f"{part}.py").is_file():
            return (*parts, f"{part}.py")
        if not root.joinpath(*parts, part).is_dir():
            break
        parts.append(part)
    return (*parts, "__init__.py")


def violations(root: Path) -> Iterator[str]:
    needs: dict[str, set[str]] = defaultdict(set)  # between the files and folders that share a parent
    for rank, layer in enumerate(LAYERS):
        for path in sorted((root / layer).rglob("*.py")):
            source = path.relative_to(root).parts
            for line, name in imported(path, ".".join(["esrlab", *source[:-1]])):
                if not name.startswith("esrlab.") or ("/".join(source), name) == LATE_IMPORT:
                    continue
                if name.split(".")[1] in LAYERS[rank + 1 :]:
                    yield f"{'/'.join(source)}:{line}: {layer} must not import {name}"
                elif (target := file_of(root, name)) != source:
                    depth = 1 + next(i for i, (own, other) in enumerate(zip(source, target)) if own != other)
                    needs["/".join(source[:depth])].add("/".join(target[:depth]))
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        yield f"These import each other: {' -> '.join(reversed(error.args[1]))}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).parent.parent)) or 0)
