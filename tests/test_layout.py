"""The rules of the layout that import-linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

import grimp
import networkx
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = sorted(path.parent for path in ROOT.glob("*/sumlabel*/__init__.py"))
NAMES = [package.name for package in PACKAGES]


def private_names_of_others(source, own):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        yield from (name for name in names if name.partition(".")[0] in set(NAMES) - {own} and "._" in name)


@pytest.mark.parametrize("package", PACKAGES, ids=NAMES)
def test_no_package_imports_a_private_name_of_another(package):
    files = [*package.rglob("*.py"), *package.rglob("*.pyi")]
    assert [name for file in files for name in private_names_of_others(file.read_text(), package.name)] == []


def test_a_private_module_and_a_private_name_are_both_noticed():
    source = (
        "import sumlabel._kernel\nfrom sumlabel.graph import _rebuild, SumGraph\nfrom sumlabeld import _own"
    )
    assert list(private_names_of_others(source, "sumlabeld")) == [
        "sumlabel._kernel",
        "sumlabel.graph._rebuild",
    ]


def test_no_folder_holds_more_than_20_modules():
    files = [file for package in PACKAGES for file in package.rglob("*.p[xy]*") if file.suffix != ".pyc"]
    counts = Counter(
        module.parent for module in {file.with_suffix("") for file in files if file.stem != "py"}
    )
    assert len(counts) > len(PACKAGES)
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def test_the_only_import_circle_is_the_one_that_pickles_need():
    imports = grimp.build_graph(*NAMES, cache_dir=None)
    graph = networkx.DiGraph(
        {module: imports.find_modules_directly_imported_by(module) for module in imports.modules}
    )
    circles = [modules for modules in networkx.strongly_connected_components(graph) if len(modules) > 1]
    assert circles == [{"sumlabel.image", "sumlabel.labelling"}]
