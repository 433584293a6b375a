"""Each library that firmsim imports is declared, has a floor, and is used by its public names."""

import ast
import re
import runpy
import sys
import tomllib

import pytest
from support.commands import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = [*(ROOT / "firmsim").rglob("*.py"), *(ROOT / "validation").glob("*.py")]
# Each comes with the library that we do declare, at a version which that library fixes.
COMES_WITH = {"llvmlite": "numba", "distributed": "dask", "pydantic_core": "pydantic"}
NAMED_TUPLE_METHODS = {"_asdict", "_fields", "_make", "_replace"}

pins = runpy.run_path(str(ROOT / ".ci" / "floors.py"))["pins"]


@pytest.fixture(scope="module")
def nodes():
    """Every node of the package's syntax, with its file."""
    return [
        (path.relative_to(ROOT).as_posix(), node)
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    ]


def imported_names(node):
    """What an import statement takes, each by its full dotted name."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom) and not node.level:
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return []


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_pins_are_the_floors_of_the_dependencies_and_the_extras():
    project = {
        "dependencies": ["pyarrow>=16,!=19.0.0", "numba>=0.61,<0.70"],
        "optional-dependencies": {"cluster": ["dask[distributed]>=2024.8"], "dev": ["pytest"]},
    }
    assert pins(project) == ["pyarrow==16", "numba==0.61", "dask[distributed]==2024.8"]


@pytest.mark.parametrize("requirement", ["rich", "rich<15", "rich>13", "rich~=13.7"])
def test_a_library_with_no_floor_stops_the_floor_run(requirement):
    with pytest.raises(SystemExit, match="a floor"):
        pins({"dependencies": [requirement], "optional-dependencies": {}})


def test_the_libraries_imported_are_the_libraries_declared(nodes):
    modules = {name.partition(".")[0] for _, node in nodes for name in imported_names(node)}
    libraries = modules - sys.stdlib_module_names - {"firmsim"}
    imported = {COMES_WITH.get(name, name).replace("_", "-") for name in libraries}
    declared = {re.match(r"[\w-]+", pin)[0] for pin in pins(PROJECT)}
    assert imported == declared


def test_no_private_name_of_a_library_is_imported(nodes):
    private = [
        f"{file}: {name}"
        for file, node in nodes
        for name in imported_names(node)
        if not name.startswith("firmsim.") and any(map(is_private, name.split(".")))
    ]
    assert private == []


def test_no_private_attribute_of_a_library_is_read(nodes):
    """A private attribute of anything but `self` must be one that our own classes define."""
    ours = set(NAMED_TUPLE_METHODS)
    used = []
    for file, node in nodes:
        if isinstance(node, ast.FunctionDef):
            ours.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            ours.add(node.target.id)
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            owner = ast.unparse(node.value)
            if owner == "self":
                ours.add(node.attr)
            # os._exit is documented. kernels/ has a fallback for numba's internals.
            elif owner != "os" and not file.startswith("firmsim/kernels/"):
                used.append((file, node.attr))
    assert [(file, name) for file, name in used if name not in ours] == []
