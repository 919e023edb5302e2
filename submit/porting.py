"""Static analysis that finds the lines of a script that would fail on simulator 2.x.

In: a user's file. Out: one sentence for each line to change, in that file and in the modules that
it imports. A line that the script itself guards, by `try`, `hasattr` or `getattr`, is left alone.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from ecbf.loading.imports import user_modules
from ecbf.robotarium import simulator
from submit.simulator_names import CAVEATS, MEMBERS, MODULES, RENAMED, RENAMED_MEMBERS

INSTALL = (
    "install simulator 2.x, which the testbed runs: "
    "https://github.com/robotarium/robotarium_python_simulator#installation"
)

_FUNCTIONS = {name: (module, p.split()) for module, f in MODULES.items() for name, p in f.items()}
_GUARDS = re.compile(r"\b(hasattr|getattr|find_spec|version)\(")
_CAUGHT = re.compile(r"\b(Import|ModuleNotFound|Attribute|Name|Type)Error\b|Exception\b")


def lines_to_change(file: Path) -> list[str]:
    """Return "FILE, line N: what to change" for each line that would fail on rps simulator 2.x.

    The file and the user's modules that it imports are parsed, and not run.
    """
    modules = user_modules(file)
    found = []
    holders, protected = _holders(list(modules.values()))
    shared = any(_star_imports(tree) for tree in modules.values())
    for path, tree in modules.items():
        names = _rps_names(tree, shared)
        problems: set[tuple[int, str]] = set()
        given = {
            n.attr
            for n in ast.walk(tree)
            if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)
        }
        for node in _unguarded(tree):
            texts = [*_import_problems(node), *_usage_problems(node, names)]
            if isinstance(node, ast.Attribute) and (holder := ast.unparse(node.value)) in holders:
                ours = node.attr == "call_at_scripts_end" and holder in protected
                if node.attr in RENAMED_MEMBERS and node.attr not in given and not ours:
                    texts.append(_member_hint(holder, node.attr))
            problems |= {(getattr(node, "lineno", 0), text) for text in texts}
        found += [f"{path.name}, line {line}: {text}" for line, text in sorted(problems)]
    return found


def hint(file: Path, error: BaseException | None) -> str:
    """Return advice to append to an error from `file`, if an rps version mismatch may explain it.

    The advice lists the lines to port to 2.x, or says to install 2.x. Otherwise it is "".
    """
    if not isinstance(error, ImportError | AttributeError | NameError | TypeError):
        return ""
    if simulator.version() == "2.x":
        lines = lines_to_change(file)
        return "\n  ".join(["\nIt is written for an earlier simulator than 2.x:", *lines]) * bool(
            lines
        )
    return needs_2(str(error))


def needs_2(message: str) -> str:
    """Return advice to install simulator 2.x if an error message quotes a name of 2.x, or ""."""
    newer = {*_FUNCTIONS, *MEMBERS, *MODULES, "_axes_handle", "_fig", "skip_initialization"}
    newer |= {"use_distance_sensors", "velocity_magnitude_limit"}
    names = [
        name
        for name in re.findall(r"(?:name|attribute|argument|named) '([\w.]+)'", message)
        if name in newer
    ]
    return f"\n{names[0]} is a name of a newer simulator than this one: {INSTALL}" if names else ""


def _unguarded(node: ast.AST) -> Iterator[ast.AST]:
    """Yield a tree's nodes, except those guarded by a `try` or by a test such as `hasattr`."""
    yield node
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Try):
        caught = (ast.unparse(h.type) if h.type else "Exception" for h in node.handlers)
        if any(map(_CAUGHT.search, caught)):
            children = [*node.orelse, *node.finalbody]
    elif isinstance(node, ast.If | ast.IfExp | ast.BoolOp):
        test = node.values[0] if isinstance(node, ast.BoolOp) else node.test
        children = [test] if _GUARDS.search(ast.unparse(test)) else children
    for child in children:
        yield from _unguarded(child)


def _star_imports(tree: ast.Module) -> list[str]:
    """Return the rps modules from which this module imports `*`."""
    stars = (n for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and n.names[0].name == "*")
    return [n.module for n in stars if n.module and n.module.partition(".")[0] == "rps"]


def _rps_names(tree: ast.Module, starred: bool) -> dict[str, str]:
    """Map each name that a module gets from rps to its dotted name in rps.

    `starred` says that a `*` import may have brought in any function of rps.
    """
    own = {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    own |= {
        n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    own |= {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
    names = {name: f"rps.{name}" for name in (*_FUNCTIONS, *RENAMED) if starred and name not in own}
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            full = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
            local = alias.asname or alias.name.partition(".")[0]
            if full.partition(".")[0] == "rps":
                names[local] = full
            else:
                names.pop(local, None)
    return names


def _import_problems(node: ast.AST) -> Iterator[str]:
    """Yield a message for each rps module or function that this node imports and rps 2.x lacks."""
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return
    for alias in node.names:
        module = getattr(node, "module", None) or alias.name
        if module.partition(".")[0] != "rps" or module.startswith("rps.examples"):
            continue
        if isinstance(node, ast.ImportFrom) and alias.name in RENAMED:
            yield _function_hint(alias.name)
        elif not any(f"{known}.".startswith(f"{module}.") for known in MODULES):
            yield f"there is no module {module}"


def _usage_problems(node: ast.AST, names: dict[str, str]) -> Iterator[str]:
    """Yield a message if this node uses a function that rps 2.x dropped, or arguments it rejects.

    `names` maps the module's local names to their dotted names in rps.
    """
    if (name := _rps_name(node, names)) in RENAMED:
        yield _function_hint(name)
    if not isinstance(node, ast.Call) or (name := _rps_name(node.func, names)) not in _FUNCTIONS:
        return
    parameters = _FUNCTIONS[name][1]
    if parameters == ["**kwargs"]:
        if node.args:
            yield f"{name} takes keywords only, such as number_of_robots=..."
    elif len(node.args) > len(parameters) or any(
        k.arg not in (None, *parameters) for k in node.keywords
    ):
        yield f"{name} takes only ({', '.join(parameters)})"


def _rps_name(node: ast.AST, names: dict[str, str]) -> str:
    """Return the unqualified rps name that an expression refers to, or "" if it is not from rps."""
    root = node
    while isinstance(root, ast.Attribute):
        root = root.value
    if not isinstance(root, ast.Name) or root.id not in names:
        return ""
    return node.attr if isinstance(node, ast.Attribute) else names[root.id].rpartition(".")[2]


def _holders(trees: list[ast.Module]) -> tuple[set[str], set[str]]:
    """Return the expressions, such as `r` or `self.r`, that hold a Robotarium.

    The second set has those that hold a result of `protect`. Both come from a flow-insensitive
    data-flow analysis of assignments, arguments and return values.
    """
    nodes = [node for tree in trees for node in ast.walk(tree)]
    functions = {n.name: n.args.args for n in nodes if isinstance(n, ast.FunctionDef)}
    for kind in (n for n in nodes if isinstance(n, ast.ClassDef)):
        for each in kind.body:
            if isinstance(each, ast.FunctionDef) and each.name == "__init__":
                functions[kind.name] = each.args.args

    flows: list[tuple[str, str]] = []  # from an expression, or a function's result, to another
    for node in nodes:
        if isinstance(node, ast.Assign):
            flows += [(_source(node.value), ast.unparse(target)) for target in node.targets]
        elif isinstance(node, ast.FunctionDef):
            results = (n.value for n in ast.walk(node) if isinstance(n, ast.Return) and n.value)
            flows += [(_source(result), f"{node.name}()") for result in results]
        elif isinstance(node, ast.Call) and (name := _source(node)[:-2]) in functions:
            parameters = [each.arg for each in functions[name] if each.arg != "self"]
            flows += list(zip(map(_source, node.args), parameters, strict=False))
            flows += [(_source(k.value), k.arg) for k in node.keywords if k.arg]

    def reached(start: set[str]) -> set[str]:
        """Return all the expressions to which a value can flow from those in `start`."""
        while more := {to for source, to in flows if source in start} - start:
            start = start | more
        return start

    return reached({"Robotarium()", "protect()"}), reached({"protect()"})


def _source(node: ast.expr) -> str:
    """Return an expression's key in the data-flow graph: "f()" for a call, a dotted name, or ""."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).rpartition(".")[2] + "()"
    return ast.unparse(node) if isinstance(node, ast.Name | ast.Attribute) else ""


def _function_hint(old: str) -> str:
    """Return a sentence on what replaces the rps function `old` in version 2.x, if anything."""
    if not (new := RENAMED[old]):
        return f"{old} is gone"
    caveat = f". {CAVEATS[new]}" if new in CAVEATS else ""
    return f"{old} is now {new}({', '.join(_FUNCTIONS[new][1])}){caveat}"


def _member_hint(holder: str, old: str) -> str:
    """Return a sentence on what replaces an old member of the Robotarium in simulator 2.x."""
    new = RENAMED_MEMBERS[old]
    return f"{holder}.{old} is now {holder}.{new}" if new else f"{holder}.{old} is gone"
