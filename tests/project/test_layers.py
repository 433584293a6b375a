"""The order of imports that docs/architecture.md describes."""

import ast
import graphlib
from collections import Counter, defaultdict

import pytest
from support.source import MODULES, PACKAGE

# Each line imports only from those above it.
LAYERS = [
    "printing", "notebook", "errors", "arrays", "messages", "spelling", "world", "sellers",
    "arguments", "results", "runtime", "data", "distributions", "models", "kernels", "industries",
    "equilibrium", "moments", "firms", "simulation", "estimation", "storage", "policy", "validator",
    "report", "config", "cli", "__main__",
]  # fmt: skip
# A result saves and shows itself, which points upwards.
UPWARDS = {("firmsim.results", f"firmsim.report.{name}") for name in ("saving", "notebook_view")}
MOST_FILES = 18  # in one folder
FLAT_BY_DESIGN = {"kernels"}  # the cache finds a kernel's imports by a flat pattern


def imports_of(module):
    """Wherever they stand: in a function, or only for type checkers."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in MODULES else node.module


IMPORTS = {
    (module, imported)
    for module in MODULES.keys() - {"firmsim"}
    for imported in imports_of(module)
    if imported.startswith("firmsim.") and imported in MODULES
} - UPWARDS


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_each_layer_imports_only_from_those_above_it():
    assert len(IMPORTS) > 1000
    assert sorted(pair for pair in IMPORTS if layer(pair[1]) > layer(pair[0])) == []


def test_no_modules_import_each_other_in_a_circle():
    graph = defaultdict(set)
    for module, imported in IMPORTS:
        graph[module].add(imported)
    assert set(graphlib.TopologicalSorter(graph).static_order()) <= MODULES.keys()


@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ("data.reader", "data"),
        ("equilibrium.economy", "equilibrium"),
        ("estimation.core", "estimation"),
    ],
)
def test_a_foundation_imports_nothing_else_of_its_layer(inner, outer):
    def within(module, folder):
        return f"{module}.".startswith(f"firmsim.{folder}.")

    own = [pair for pair in IMPORTS if within(pair[0], inner) and within(pair[1], outer)]
    assert own
    assert sorted(pair for pair in own if not within(pair[1], inner)) == []


def test_only_configs_and_commands_go_through_the_public_names():
    """`firmsim.solve` hands on a module from any layer, so it would hide an upward import."""
    used = {
        (module, node.attr)
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("firmsim", "fs")
    }
    below = {name for module, name in used if layer(module) < LAYERS.index("config")}
    assert below == {"__version__"}


def test_no_folder_is_a_flat_bag():
    files = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    crowded = {folder.name: count for folder, count in files.items() if count > MOST_FILES}
    assert crowded.keys() <= FLAT_BY_DESIGN, crowded


def test_only_the_table_of_abilities_asks_for_a_models_kind():
    classes = {
        node.name
        for module, tree in MODULES.items()
        for node in tree.body
        if module.startswith("firmsim.models.") and isinstance(node, ast.ClassDef)
    } - {"Model"}
    assert {"Melitz", "SelectionModel"} <= classes

    def asks(node):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            return any(getattr(part, "id", "") in classes for part in ast.walk(node.args[1]))
        if isinstance(node, ast.Compare) and ast.unparse(node.left).endswith("model.kind"):
            return any(isinstance(part, ast.Constant) for part in ast.walk(node))
        return False

    asking = [
        f"{module}:{node.lineno}"
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if asks(node) and not module.startswith("firmsim.models.")
    ]
    assert asking == []
