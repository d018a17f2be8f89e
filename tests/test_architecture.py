"""The package's shape: which way its imports point, and what it makes public.

``python tests/test_architecture.py > tests/data/interface.txt`` records an addition to the public
interface. A line that is already there is a promise: it may only gain optional arguments.
"""

import argparse
import ast
import enum
import graphlib
import importlib
import inspect
import re
from pathlib import Path

import skart_stream
from skart_stream._cli.main import build_parser

PACKAGE = Path(skart_stream.__file__).parent
ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def imports(path):
    """The package's own modules that a file imports."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("skart_stream"):
            parent = node.module.partition(".")[2]
            for name in node.names:
                child = f"{parent}.{name.name}".lstrip(".")
                yield child if child in MODULES else parent


def test_imports_follow_the_documented_layers():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| [^|]+ \| (`.*?) \|", page, re.M)
    depth = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}
    assert set(depth) == {module.partition(".")[0] for module in MODULES}
    upward = [
        (module, other)
        for module, path in MODULES.items()
        for other in imports(path)
        if depth[other.partition(".")[0]] < depth[module.partition(".")[0]]
    ]
    assert upward == []


def test_no_imports_form_a_cycle():
    graph = {module: set(imports(path)) for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def signature(function):
    found = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    bare = found.replace(parameters=parameters, return_annotation=found.empty)
    return re.sub(r"^\(self(, )?", "(", str(bare))


def described(name, thing):
    if not inspect.isclass(thing):
        yield name + (signature(thing) if callable(thing) else "")
        return
    own = [base for base in thing.__mro__ if base.__module__.startswith("skart_stream")]
    built = any("__init__" in vars(base) for base in own) and not issubclass(thing, enum.Enum)
    yield name + (signature(thing.__init__) if built else "")
    members = {member for base in own for member in vars(base) if not member.startswith("_")}
    for member in sorted(members):
        value = getattr(thing, member)
        yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def interface():
    for module in "", *(f".{name}" for name in MODULES if not re.search(r"^_|\._", name)):
        package = importlib.import_module(f"skart_stream{module}")
        for name in package.__all__:
            yield from described(f"{module}.{name}".lstrip("."), getattr(package, name))
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            yield " ".join(["skart-stream", name, *(action.option_strings or [action.metavar])])


def test_the_public_interface_is_the_recorded_one():
    recorded = (ROOT / "tests" / "data" / "interface.txt").read_text(encoding="utf-8")
    assert list(interface()) == recorded.splitlines()


if __name__ == "__main__":
    print(*interface(), sep="\n")
