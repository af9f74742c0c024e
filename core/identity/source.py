"""Digests of source text. Comments, docstrings, layout and the version of Python make no difference to them."""

import ast
import functools
import importlib.util
import linecache
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import CodeType
from typing import Any

from .. import modules
from ..usercode import SOURCES, digest

EVERYTHING = "*"
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_REACH_ANYWHERE = {"globals", "eval", "exec", "modules", "__subclasses__", "__init_subclass__", "metaclass"}
_INERT_DECORATORS = {"dataclass", "cache", "lru_cache", "njit", "jit"}


def function_digest(code: CodeType) -> str:
    """Of its text. Where that is lost, or has changed since it ran, the bytecode stands in."""
    text = _text(code.co_filename)
    tree, compiled = _parsed(text)
    own = _bytecode(code)
    twins = compiled.get((code.co_qualname, own), [])
    node = next((node for twin in twins for node in ast.walk(tree) if _is_source_of(node, twin)), None)
    return own if node is None else digest(_plain(node))


def _is_source_of(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and node.lineno == code.co_firstlineno:
        start, end = (node.body.lineno, node.body.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
        return any(start <= (line or 0, column or 0) < end for line, _, column, last in code.co_positions() if last)
    is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.name == code.co_name
    return is_function and min(each.lineno for each in [node, *node.decorator_list]) == code.co_firstlineno  # type: ignore[attr-defined, union-attr]


def _bytecode(code: CodeType) -> str:
    constants = [
        _bytecode(c) if isinstance(c, CodeType) else repr(sorted(map(repr, c)) if isinstance(c, frozenset) else c)
        for c in code.co_consts
    ]
    return digest(code.co_code, *constants, *code.co_names, *code.co_varnames)


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from nested(constant) if isinstance(constant, CodeType) else ()


def _text(path: str) -> str:
    return SOURCES.get(path) or modules.read_source(path) or "".join(linecache.getlines(path))  # the last for notebooks


@functools.lru_cache(256)
def _parsed(text: str) -> tuple[ast.Module, dict[tuple[str, str], list[CodeType]]]:
    found: dict[tuple[str, str], list[CodeType]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            for code in nested(compile(tree, "", "exec", dont_inherit=True)):
                found.setdefault((code.co_qualname, _bytecode(code)), []).append(code)
    except (SyntaxError, ValueError):
        return ast.Module([ast.Expr(ast.Constant(text.encode()))], []), {}
    return tree, found


def _plain(node: Any) -> str:
    """Like `ast.dump`, without the empty fields that each version of Python adds."""
    if isinstance(node, list):
        return f"[{','.join(_plain(each) for each in node if not _is_docstring(each))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [f"{name}={_plain(value)}" for name, value in ast.iter_fields(node) if value is not None and value != []]
    return f"{type(node).__name__}({','.join(fields)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def module_digests(wanted: dict[str, set[str]], is_own: Callable[[str, str], bool]) -> list[str]:
    """Of all in these modules that could bear on these names of theirs, and so on through the modules they import."""
    wanted, found = {name: set(names) for name, names in wanted.items()}, {}
    waiting = list(wanted)
    while waiting:
        name = waiting.pop()
        path = _path(name)
        if path is None:
            continue
        statements = _bearing_on(_parsed(_text(path))[0], wanted[name])
        found[name] = digest(*map(_plain, statements))
        package = name if path.endswith("__init__.py") else name.rpartition(".")[0]
        for module, names in _imports(statements, package):
            top = module.partition(".")[0]
            if not names <= wanted.get(module, set()) and is_own(top, _path(top) or "") and (own := _path(module)):
                wanted.setdefault(module, set()).update(names)
                waiting += [module] if is_own(module, own) else []
    return sorted(found.values())


def _path(module: str) -> str | None:
    try:
        spec = None if module in sys.modules else importlib.util.find_spec(module)
    except Exception:
        return None
    path = spec.origin if spec else getattr(sys.modules.get(module), "__file__", None)
    return path if path and path.endswith(".py") else None


def _imports(statements: Iterable[ast.stmt], package: str) -> Iterator[tuple[str, set[str]]]:
    for node in (node for statement in statements for node in ast.walk(statement)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, {EVERYTHING}) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield module, {alias.name for alias in node.names}
            yield from ((f"{module}.{alias.name}", {EVERYTHING}) for alias in node.names)


def _bearing_on(tree: ast.Module, names: set[str]) -> list[ast.stmt]:
    """Every statement, but for those that only define a name which nothing that is kept mentions."""
    statements = [each for statement in tree.body for each in _split(statement)]
    defined = [_only_defines(statement) for statement in statements]
    needed, kept = set(names), set[int]()
    while True:
        everything = EVERYTHING in needed or not needed.isdisjoint(_REACH_ANYWHERE)
        new = {i for i, own in enumerate(defined) if everything or own is None or own & needed} - kept
        if not new:
            return [statements[i] for i in sorted(kept)]
        kept |= new
        needed |= {name for i in new for name in _mentioned(statements[i])}


def _split(statement: ast.stmt) -> list[ast.stmt]:
    """One import for each name. What runs only in a script is dropped."""
    if isinstance(statement, ast.Import):
        return [ast.Import([alias]) for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        return [ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names]
    if isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'":
        return statement.orelse
    return [] if _is_docstring(statement) else [statement]


def _only_defines(statement: ast.stmt) -> set[str] | None:
    """None if it may do more."""
    if isinstance(statement, _DEFINITIONS):
        decorators = [ast.unparse(each).partition("(")[0].rpartition(".")[2] for each in statement.decorator_list]
        return {statement.name} if _INERT_DECORATORS.issuperset(decorators) else None
    if isinstance(statement, ast.Import | ast.ImportFrom):
        alias = statement.names[0]
        top = (getattr(statement, "module", None) or alias.name).partition(".")[0]
        is_inert = modules.is_library(top) or top in sys.stdlib_module_names or isinstance(statement, ast.ImportFrom)
        return {alias.asname or alias.name.partition(".")[0]} if is_inert and alias.name != "*" else None
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = {target.id for target in targets if isinstance(target, ast.Name)}
        if len(names) == len(targets) and not any(
            isinstance(node, ast.Call | ast.NamedExpr) for node in ast.walk(statement)
        ):
            return names
    return None


def _mentioned(statement: ast.stmt) -> Iterator[str]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute) and node.attr in _REACH_ANYWHERE - {"eval", "modules"}:
            yield node.attr
        elif isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.modules":
            yield "modules"
        elif isinstance(node, ast.FunctionDef | ast.keyword):
            yield from _REACH_ANYWHERE & {getattr(node, "name", None) or getattr(node, "arg", None)} - {"eval"}
