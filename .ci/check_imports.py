"""Holds the source to docs/architecture.md: its rules on imports, and its list of folders."""

import ast
import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

LAYERS = ["core", "envs", "agents", "trainers", "experiments"]
# The released `solve(out=...)` writes a page, and imports this only then.
LATE_IMPORT = ("envs/solving.py", "esrlab.experiments.decisions.solution_page.write_solution")
# Libraries, and the only folders that may import them on loading.
HOMES = {
    "torch": ("agents/neural/", "agents/sb3/"),
    "stable_baselines3": ("agents/sb3/",),
    "sb3_contrib": ("agents/sb3/",),
    "greenlet": ("agents/sb3/",),
    "matplotlib": ("experiments/",),
    "jinja2": ("experiments/",),
    "llvmlite": ("core/native/",),
}
# Folders that know nothing of each other.
APART = [
    ("envs/solver/exact", "envs/solver/bounded"),
    ("agents/search/tree", "agents/search/graph"),
    ("agents/search", "agents/neural"),
]
PUBLIC_NAMES_ONLY = "agents/neural/esr_ppo.py"  # users copy it
OLD_FORMAT = re.compile(r"formats?[ _][12]\b|\bformat\W{0,3} (==|!=|<|<=) \d", re.IGNORECASE)


class Import(NamedTuple):
    file: str
    line: int
    name: str
    is_late: bool  # it stands inside a function


def sources(root: Path) -> Iterator[Path]:
    for layer in LAYERS:
        yield from sorted((root / layer).rglob("*.py"))


def imports(root: Path) -> Iterator[Import]:
    for path in sources(root):
        file, tree = path.relative_to(root), ast.parse(path.read_bytes())
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        late = {node for function in functions for node in ast.walk(function)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(["esrlab", *file.parent.parts]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from (Import(file.as_posix(), node.lineno, name, node in late) for name in names)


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


def broken_rule(found: Import) -> str | None:
    library, layer = found.name.split(".")[0], found.file.split("/")[0]
    if library != "esrlab":
        is_away = library in HOMES and not found.file.startswith(HOMES[library])
        if is_away and not (found.is_late and library == "torch"):
            return f"only {' and '.join(HOMES[library])} may import {library}"
        return None
    if found.name.split(".")[1] in LAYERS[LAYERS.index(layer) + 1 :]:
        return f"{layer} must not import {found.name}"
    target = found.name.removeprefix("esrlab.").replace(".", "/") + "/"
    for one, other in [*APART, *(pair[::-1] for pair in APART)]:
        if found.file.startswith(f"{one}/") and target.startswith(f"{other}/"):
            return f"{one} must not import {other}"
    if found.file == PUBLIC_NAMES_ONLY and found.name.count(".") > 2:
        return f"{found.name} is not a public name"
    return None


def violations(root: Path) -> Iterator[str]:
    needs: dict[str, set[str]] = defaultdict(set)  # between the files and folders that share a parent
    for found in imports(root):
        source = tuple(found.file.split("/"))
        if found.is_late and (found.file, found.name) == LATE_IMPORT:
            continue
        if rule := broken_rule(found):
            yield f"{found.file}:{found.line}: {rule}"
        elif found.name.startswith("esrlab.") and (target := file_of(root, found.name)) != source:
            depth = 1 + next(i for i, (own, other) in enumerate(zip(source, target)) if own != other)
            needs["/".join(source[:depth])].add("/".join(target[:depth]))
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        yield f"These import each other: {' -> '.join(reversed(error.args[1]))}"
    for path in sources(root):
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
            if path.name != "migrations.py" and OLD_FORMAT.search(line):
                yield f"{path.relative_to(root).as_posix()}:{number}: only migrations.py may know an old format"


def untrue_listings(root: Path) -> Iterator[str]:
    """The tree in docs/architecture.md and the packages in setup.cfg must be the folders that there are."""
    page = (root / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.relative_to(root).as_posix() for path in sources(root)}
    documented, above = set(), list[str]()
    for indent, name in re.findall(r"(?m)^( *)(\w+)/ ", page.split("```")[1]):
        above[len(indent) // 2 :] = [name]
        documented.add("/".join(above))
    packages = re.findall(r"(?m)^    esrlab\.([\w.]+)$", (root / "setup.cfg").read_text(encoding="utf-8"))
    listings = {"docs/architecture.md": documented - {"tests"}, "setup.cfg": {p.replace(".", "/") for p in packages}}
    for file, listed in listings.items():
        yield from (f"{file} leaves out {folder}/" for folder in sorted(folders - listed))
        yield from (f"{file} lists {folder}/, which is not there" for folder in sorted(listed - folders))
    files = [path.as_posix() for path in [*sources(root), *root.glob("tests/**/*.py"), *root.glob(".ci/*.py")]]
    for name in sorted(set(re.findall(r"[\w./]+\.py\b", page))):
        if not any(file.endswith(f"/{name}") for file in files):
            yield f"docs/architecture.md names {name}, which is not there"


if __name__ == "__main__":
    checkout = Path(__file__).parent.parent
    sys.exit("\n".join([*violations(checkout), *untrue_listings(checkout)]) or 0)
