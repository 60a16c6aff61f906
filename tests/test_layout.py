"""The package stays easy to find one's way in."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

import brfp_radio

PACKAGE = Path(brfp_radio.__file__).parent
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]


def test_a_folder_holds_a_dozen_modules_at_most():
    counts = Counter(path.parent for path in MODULES)
    assert counts
    assert {folder: count for folder, count in counts.items() if count > 12} == {}


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for path in MODULES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(PACKAGE)))
    assert homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
