"""The package's shape: which way its imports point, and what it makes public.

``python tests/test_architecture.py`` adds anything new in the public interface to
``tests/data/interface.txt``, and each public class's module to ``pickled_names.txt`` beside it. A
line in either is a promise, and is never changed or removed.
"""

import argparse
import ast
import enum
import graphlib
import importlib
import inspect
import pickle
import re
from pathlib import Path

import pytest
from test_contract import SUBJECTS

import skart_stream
from skart_stream import baselines, classical
from skart_stream._cli.main import build_parser
from skart_stream._storage.resumable import saved_classes

PACKAGE = Path(skart_stream.__file__).parent
ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "data" / "interface.txt"
HOMES = RECORD.with_name("pickled_names.txt")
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
    rows = re.findall(r"^\| (`.*?) \|", page.partition("## Layers")[2].partition("\n## ")[0], re.M)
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


def test_no_two_classes_have_one_name():
    texts = (path.read_text(encoding="utf-8") for path in MODULES.values())
    names = [name for text in texts for name in re.findall(r"^class (\w+)", text, re.MULTILINE)]
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_every_public_class_that_can_be_saved_is_found_by_its_kind():
    public = [
        getattr(module, name)
        for module in (skart_stream, baselines, classical)
        for name in module.__all__
    ]
    saved = {each for each in public if hasattr(each, "_kind")}
    assert set(saved_classes()) == saved


def test_the_contract_suite_has_every_saved_class_that_is_fed():
    classes = {each for each in saved_classes() if hasattr(each, "feed")}
    assert {type(subject.make()) for subject in SUBJECTS.values()} == classes


def public_classes():
    modules = map(importlib.import_module, public_modules())
    things = (getattr(module, name) for module in modules for name in module.__all__)
    return {each for each in things if inspect.isclass(each)}


def test_the_source_of_every_public_class_can_be_shown():
    for each in public_classes():
        assert f"class {each.__name__}" in inspect.getsource(each)


def homes():
    """What a pickle would call each public class."""
    return {f"{each.__module__} {each.__name__}" for each in public_classes()}


def test_every_name_that_a_pickle_may_hold_still_gives_its_class():
    recorded = HOMES.read_text(encoding="utf-8").splitlines()
    assert homes() <= set(recorded)
    for line in recorded:
        assert pickle.loads("c{}\n{}\n.".format(*line.split()).encode()) in public_classes()


def signature(function):
    found = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    bare = found.replace(parameters=plain, return_annotation=found.empty)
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


def public_modules():
    return ["skart_stream", *(f"skart_stream.{x}" for x in MODULES if not re.search(r"^_|\._", x))]


def interface():
    for module in public_modules():
        package = importlib.import_module(module)
        for name in package.__all__:
            yield from described(f"{module}.{name}".partition(".")[2], getattr(package, name))
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            yield " ".join(["skart-stream", name, *(action.option_strings or [action.metavar])])


def unrecorded():
    recorded = set(RECORD.read_text(encoding="utf-8").splitlines())
    return [line for line in interface() if line not in recorded]


def parameters(line):
    """The positional and the keyword-only parameters in a line, as text with their defaults."""
    plain = re.sub(r"<(\S+): .*?>", r"\1", line[line.index("(") :])  # An enum's repr is no code.
    given = ast.parse(f"def f{plain}: ...").body[0].args
    positional, _, keywords = f" {ast.unparse(given)},".partition(" *,")
    return [re.findall(r" ([*\w]+(?:=.*?)?),(?= [*\w]+[=,]|$)", x) for x in (positional, keywords)]


def keeps_promise(old, new):
    """Whether ``new`` is ``old`` with, at most, more optional parameters or more defaults."""
    if old == new or "(" not in old:
        return True
    (before, old_keywords), (after, new_keywords) = parameters(old), parameters(new)
    added = [*after[len(before) :], *set(new_keywords) - set(old_keywords)]
    same = [was in (now, now.partition("=")[0]) for was, now in zip(before, after, strict=False)]
    kept = sum(same) == len(before) and set(old_keywords) <= set(new_keywords)
    return kept and all("=" in each or each.startswith("*") for each in added)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("f(a, b=1, *, c=(), d=2)", True),
        ("f(a=None, *, d=2)", True),
        ("f(*, d=2)", False),
        ("f(a, *, d=3)", False),
        ("f(a, *, c, d=2)", False),
        ("f(b, *, d=2)", False),
        ("f(a)", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, expected):
    assert keeps_promise("f(a, *, d=2)", new) == expected


def test_the_whole_public_interface_is_recorded():
    assert unrecorded() == []


def test_everything_recorded_is_still_offered():
    now = {line.partition("(")[0]: line for line in interface()}
    for line in RECORD.read_text(encoding="utf-8").splitlines():
        assert keeps_promise(line, now[line.partition("(")[0]]), line


if __name__ == "__main__":
    lines = unrecorded()
    with RECORD.open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
    HOMES.write_text("".join(sorted({*HOMES.open(), *(f"{line}\n" for line in homes())})))
