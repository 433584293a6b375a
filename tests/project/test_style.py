"""One thing to a statement, and one meaning to a name, so that an economist can check the code."""

import ast
from collections import defaultdict

import pytest
from support.source import MODULES

MOST_POSITIONAL = 6


def packs_values(node):
    """`a, b = x, y`. A swap, or any update whose parts read each other, has to be one statement."""
    if not (isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple)):
        return False
    if not isinstance(node.targets[0], ast.Tuple):
        return False
    targets = [ast.unparse(target) for target in node.targets[0].elts]
    reads = [{ast.unparse(part) for part in ast.walk(value)} for value in node.value.elts]
    return not any(target in read for k, target in enumerate(targets) for read in reads[k + 1 :])


def multiplies_by_a_condition(node):
    """`["a"] * (x > 0)` or `"s" * bool(x)`, where an `if` is meant."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(node.left, ast.Constant) and isinstance(node.left.value, str)
    if not (is_text or isinstance(node.left, ast.JoinedStr | ast.List | ast.Tuple)):
        return False
    is_bool = isinstance(node.right, ast.Call) and ast.unparse(node.right.func) in ("bool", "any")
    return is_bool or isinstance(node.right, ast.Compare | ast.BoolOp | ast.UnaryOp)


def loops_for_an_if(node):
    """A `for` that leaves on its first turn."""
    return isinstance(node, ast.For) and isinstance(node.body[-1], ast.Raise | ast.Return)


def passes_too_many_by_position(node):
    return isinstance(node, ast.Call) and len(node.args) > MOST_POSITIONAL


def calls_locals(node):
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "locals"


@pytest.mark.parametrize(
    ("fault", "example"),
    [
        (packs_values, "a, b = f(), 2"),
        (multiplies_by_a_condition, "['a'] * (x > 0)"),
        (loops_for_an_if, "for x in y: raise x"),
        (passes_too_many_by_position, "f(1, 2, 3, 4, 5, 6, 7)"),
        (calls_locals, "locals()"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_no_statement(fault, example):
    assert any(map(fault, ast.walk(ast.parse(example))))
    found = [
        f"{module}:{node.lineno}"
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if fault(node)
    ]
    assert not found, "\n".join(found)


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    shared = [f"{name}: {modules}" for name, modules in homes.items() if len(modules) > 1]
    assert not shared, "\n".join(shared)
