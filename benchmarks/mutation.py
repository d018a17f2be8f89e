"""The share of small faults in the package that the tests catch. It needs ``os.fork``.

A mutant is one change to a function or a module's constant, made in memory in a forked process.
It faces the tests that reach its line, quickest first, for at most ``--seconds``. A slower test
might catch a survivor, so the share is a lower bound. Other arguments go to pytest.
"""

from __future__ import annotations

import argparse
import ast
import copy
import gc
import importlib
import os
import random
import resource
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "skart_stream"
FOLDERS = ["_methods", "_engine", "_compose/selection"]
TESTS = ["methods", "engine", "compose/selection", "compose/finished", "base"]
TESTS += ["test_released.py", "test_contract.py", "test_mistakes.py"]

SWAPS = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
}
OPPOSITES = {"min": "max", "any": "all", "ceil": "floor"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}


def variants(node):
    """What may stand in the place of this node."""

    def changed(**fields):
        return type(node)(**dict(ast.iter_fields(node)) | fields)

    match node:
        case ast.BinOp(left, op):
            yield left
            yield from (changed(op=other()) for other in SWAPS.get(type(op), ()))
        case ast.BoolOp(op) | ast.AugAssign(op=op):
            yield from (changed(op=other()) for other in SWAPS.get(type(op), ()))
        case ast.Compare(ops=[op, *rest]):
            yield from (changed(ops=[other(), *rest]) for other in SWAPS[type(op)])
        case ast.UnaryOp(operand=inner) | ast.Call(ast.Name("abs"), [inner]):
            yield inner
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(int(value)):
            yield ast.Constant(value + max(1, value // 2))
        case ast.Constant(float(value)):
            yield ast.Constant(value / 2 or 1.0)
        case ast.Name(name) if name in OPPOSITES:
            yield changed(id=OPPOSITES[name])
        case ast.Attribute(attr=name) if name in OPPOSITES:
            yield changed(attr=OPPOSITES[name])
        case ast.Expr(ast.Call()) | ast.Raise():
            yield ast.Pass()


def inside(node):
    """The node and what it holds, without annotations and the insides of messages."""
    yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                yield from () if isinstance(child, ast.JoinedStr | ast.Assert) else inside(child)


def is_plain(assignment):
    return not any(isinstance(x, ast.Call | ast.Subscript) for x in ast.walk(assignment))


def statements(parent):
    """Each statement of a function or method, and each constant with the names that it sets."""
    for node in parent.body:
        if isinstance(node, ast.FunctionDef):
            yield from ((each, ()) for each in node.body)
        elif isinstance(node, ast.ClassDef):
            yield from (each for each in statements(node) if not each[1])
        elif isinstance(node, ast.Assign) and is_plain(node):
            yield node, [x.id for x in ast.walk(node.targets[0]) if isinstance(x, ast.Name)]


class Mutant(NamedTuple):
    path: Path
    tree: ast.Module
    statement: ast.stmt
    constants: list[str]
    old: ast.AST
    new: ast.AST

    def __str__(self):
        where = f"{self.path.relative_to(PACKAGE)}:{self.old.lineno}:{self.old.col_offset}"
        return f"{where}  {ast.unparse(self.old):.90}  ->  {ast.unparse(self.new):.90}"

    def install(self):
        """Changes the running package, so it is only for a forked process."""
        new = ast.copy_location(self.new, self.old)
        source = ast.Module([self.statement], []) if self.constants else self.tree
        changed = ast.fix_missing_locations(copy.deepcopy(source, {id(self.old): new}))
        code, own = compile(changed, str(self.path), "exec"), vars(module_of(self.path))
        if self.constants:
            before = {name: own[name] for name in self.constants}
            exec(code, own)
            for module in package_modules():
                shared = [name for name in before if vars(module).get(name) is before[name]]
                vars(module).update({name: own[name] for name in shared})
            return
        codes = {(each.co_name, each.co_firstlineno): each for each in nested(code)}
        for function in FUNCTIONS[str(self.path)]:
            function.__code__ = codes[function.__code__.co_name, function.__code__.co_firstlineno]


FUNCTIONS = defaultdict(list)  # By file, with closures and methods.


def nested(code):
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield each
            yield from nested(each)


def module_of(path):
    return importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))


def package_modules():
    return [module for name, module in sys.modules.items() if name.startswith(PACKAGE.name)]


def mutants(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for statement, constants in statements(tree):
        for old in inside(statement):
            for new in variants(old):
                yield Mutant(path, tree, statement, constants, old, new)


class Study:
    """A pytest plugin that takes the place of the loop over the tests."""

    def __init__(self, samples, seconds):
        self.samples, self.seconds, self.is_fork, self.failed = samples, seconds, False, set()
        self.reach, self.cost = defaultdict(set), {}  # The tests of each line, and their CPU time.
        self.catches = Counter()

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        if call.excinfo:
            self.failed.add(item)
            if self.is_fork:
                os._exit(1)

    def pytest_runtestloop(self, session):
        if session.testsfailed:
            print("Some tests cannot be collected. Run pytest on them to see why.")
            return True
        for item in session.items:
            self.trace(item)
        print(f"{len(self.cost)} tests, of which {len(self.failed)} fail or skip and are left out")
        for module in package_modules():
            for value in vars(module).values():
                getattr(value, "cache_clear", bool)()
        for each in gc.get_objects():
            if type(each) is FunctionType:
                FUNCTIONS[each.__code__.co_filename].append(each)
        gc.freeze()
        for name, sample in self.samples.items():
            found = Counter(map(self.is_caught, sample))
            print(f"{name}: caught {found[True]} of {found[True] + found[False]}", flush=True)
        return True

    def trace(self, item):
        def line(frame, *_):
            self.reach[frame.f_code.co_filename, frame.f_lineno].add(item)
            return line

        def call(frame, *_):
            return line if frame.f_code.co_filename.startswith(folders) else None

        start, folders = time.process_time(), tuple(str(PACKAGE / each) for each in FOLDERS)
        threading.settrace(call)
        sys.settrace(call)
        item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
        sys.settrace(None)
        threading.settrace(None)
        self.cost[item] = time.process_time() - start

    def tests_for(self, mutant):
        """Tests that have caught a fault in this file come first. Then tests take turns."""
        if mutant.constants:
            lines = [
                (path, node.lineno)
                for path in {path for path, _ in self.reach}
                for node in ast.walk(ast.parse(Path(path).read_text(encoding="utf-8")))
                if isinstance(node, ast.Name) and node.id in mutant.constants
            ]
        else:
            lines = [(str(mutant.path), mutant.old.lineno)]
        found = set().union(*(self.reach[line] for line in lines)) - self.failed
        spent, turn = Counter(), {}
        for item in sorted(found, key=self.cost.get):
            test = item.nodeid.partition("[")[0]
            spent[test] += self.cost[item]
            turn[item] = spent[test] / (1 + 20 * self.catches[mutant.path, test])
        return sorted(turn, key=turn.get)

    def is_caught(self, mutant):
        """None if the mutant cannot be installed, as when one string is taken from another."""
        tests = self.tests_for(mutant)
        last, ending = self.attempt(tests, mutant)
        if ending in ("caught", "hung"):
            if last is None:
                return None
            if self.attempt([last])[1] != "survived":  # It fails without the mutant too.
                self.failed.add(last)
                return self.is_caught(mutant)
            self.catches[mutant.path, last.nodeid.partition("[")[0]] += 1
            return True
        print(f"{ending if last else 'not reached'}: {mutant}", flush=True)
        return False

    def attempt(self, tests, mutant=None):
        """The last test that was started, and how the process ended."""
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                os.setpgid(0, 0)
                resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
                self.is_fork = True
                if mutant:
                    mutant.install()
                for item in tests:
                    if time.process_time() > self.seconds:
                        os._exit(2)
                    os.write(writing, b".")
                    signal.setitimer(signal.ITIMER_PROF, 2 + 3 * self.cost[item])
                    signal.alarm(20 + int(30 * self.cost[item]))  # For a deadlock.
                    item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
                os._exit(0)
            finally:
                os._exit(1)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        with suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # Any workers that it left behind.
        os.write(writing, b".")
        started = len(os.read(reading, 1 << 16)) - 1
        os.close(reading)
        os.close(writing)
        endings = {0: "survived", 1: "caught", 2: "survived the time allowed"}
        return tests[started - 1] if started else None, endings.get(code, "hung")


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--in", dest="places", nargs="+", default=FOLDERS, help="folders or files")
    parser.add_argument("--count", type=int, default=60, help="mutants from each of those")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=3, help="of CPU time for each mutant")
    parser.add_argument("--again", type=Path, help="an earlier output, to try only its survivors")
    options, tests = parser.parse_known_args()
    samples = {}
    for place in options.places:
        paths = sorted((PACKAGE / place).rglob("*.py")) or [PACKAGE / place]
        every = [mutant for path in paths for mutant in mutants(path)]
        if options.again:
            earlier = options.again.read_text(encoding="utf-8")
            sample = [mutant for mutant in every if f": {mutant}\n" in earlier]
        else:
            sample = random.Random(options.seed).sample(every, min(options.count, len(every)))
        samples[f"{place} ({len(every)} mutants)"] = sample
    sys.path[0] = str(ROOT)  # Here, coverage.py would stand in for the package of that name.
    tests = tests or [str(ROOT / "tests" / each) for each in TESTS]
    flags = ["-p", "no:terminal", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    flags += ["-k", "not fresh_process"]  # A new interpreter would not have the mutant.
    return pytest.main([*flags, *tests], plugins=[Study(samples, options.seconds)])


if __name__ == "__main__":
    sys.exit(main())
