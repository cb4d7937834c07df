"""Python source as text that is the same on every Python, and the part of it that a model uses."""

import ast
import re
import symtable
from collections.abc import Iterable
from typing import Any

DEFINITION = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_CHANGES = {"append", "extend", "insert", "update", "add", "pop", "remove", "sort", "fill"}
_STARTS_RUNS = re.compile(r"\b(ecosweep\.(run|infer|simulate|replay)|get_ipython)\(")


def dumped(node: Any) -> str:
    """Unlike `ast.dump` and `ast.unparse`, it leaves out what releases of Python differ in."""
    if isinstance(node, list):
        return f"[{','.join(dumped(each) for each in node if not _does_nothing(each))}]"
    if isinstance(node, ast.Constant):
        return hex(node.value) if type(node.value) is int else ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # releases divide its text into pieces differently
        return "f" + ascii("".join(map(_piece, node.values)))
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = ((name, dumped(value)) for name, value in sorted(ast.iter_fields(node)))
    given = (f"{name}={text}" for name, text in fields if text not in ("None", "[]"))
    return f"{type(node).__name__}({','.join(given)})"


def _piece(node: ast.expr) -> str:
    return str(node.value) if isinstance(node, ast.Constant) else f"{{{dumped(node)}}}"


def _does_nothing(node: Any) -> bool:
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)  # a docstring
    if isinstance(node, ast.Attribute | ast.Call):  # as our decorator, which changes no function
        return re.match(r"ecosweep\.model\b", ast.unparse(node)) is not None
    return isinstance(node, ast.Pass)


def statements(text: str, *, as_main: bool = False) -> list[ast.stmt]:
    """Those at the top level that are run on import, or `as_main`. None if it is not Python."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return []
    found = []
    for node in tree.body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            found += node.body if as_main else node.orelse
        else:
            found.append(node)
    return found


def imports(text: str) -> Iterable[tuple[str, list[str]]]:
    """Each module that the source imports anywhere, with the members that it names."""
    for statement in statements(text):
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from ((alias.name, []) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield "." * node.level + (node.module or ""), [alias.name for alias in node.names]


def needed(body: list[ast.stmt], names: Iterable[str]) -> list[ast.stmt]:
    """The statements that give these names their values, and those that they in turn need."""
    body = [s for s in body if isinstance(s, DEFINITION) or not _STARTS_RUNS.search(ast.unparse(s))]
    setting = list(map(names_set, body))
    kept: set[int] = set()
    waiting, seen = [(name, len(body)) for name in {*names, "*"}], set()
    while waiting:
        name, before = wanted = waiting.pop()
        if wanted in seen:
            continue
        seen.add(wanted)
        for place in reversed(range(before)):
            if name not in setting[place]:
                continue
            kept.add(place)
            # A function looks its names up when it is called, and so finds their last values.
            until = len(body) if isinstance(body[place], DEFINITION) else place
            waiting += [(each, until) for each in _names_read(body[place])]
            if name != "*" and _replaces(body[place]):
                break
    return [body[place] for place in sorted(kept)]


def names_set(statement: ast.AST) -> set[str]:
    """What it binds or may change in place, as `rates[0] = 1` and `rates.sort()` do."""
    if isinstance(statement, DEFINITION):
        return {statement.name}
    if isinstance(statement, ast.alias):
        return {statement.asname or statement.name.partition(".")[0]}
    if isinstance(statement, ast.comprehension):
        return set()
    target: ast.AST | None = None
    if isinstance(statement, ast.Attribute) and statement.attr in _CHANGES:
        target = statement.value
    elif isinstance(getattr(statement, "ctx", None), ast.Store):
        target = statement
        while isinstance(target, ast.Attribute | ast.Subscript):
            target = target.value
    if isinstance(target, ast.Name):
        return {target.id}
    return {name for child in ast.iter_child_nodes(statement) for name in names_set(child)}


def _replaces(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Assign):
        return all(isinstance(target, ast.Name) for target in statement.targets)
    return isinstance(statement, DEFINITION | ast.ImportFrom)


def _names_read(statement: ast.stmt) -> set[str]:
    """Of the module's names. A function's own arguments and variables are not among them."""
    read = {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
    if not isinstance(statement, DEFINITION):
        return read
    tables, found = [symtable.symtable(ast.unparse(statement), "", "exec")], set()
    while tables:
        table = tables.pop()
        found |= {each.get_name() for each in table.get_symbols() if each.is_global()}
        tables += table.get_children()
    return read & found
