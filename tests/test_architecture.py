"""The rules of docs/architecture.md that import-linter does not check."""

import ast
from pathlib import Path

import emameasure

MODULES = {
    path: list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    for path in Path(emameasure.__file__).parent.rglob("*.py")
}
OF_OTHER_LIBRARIES = {"_replace", "_asdict", "_fields", "_cache"}


def private(name):
    return name.startswith("_") and not name.startswith("__") and name not in OF_OTHER_LIBRARIES


def foreign_members(nodes):
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {
        node.target.id
        for node in nodes
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
    }
    own |= {
        node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    for node in nodes:
        if isinstance(node, ast.Attribute) and private(node.attr) and node.attr not in own:
            inherited = isinstance(node.value, ast.Name) and node.value.id == "self"
            yield from () if inherited else [node.attr]
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if private(alias.name))


def test_no_module_uses_the_underscore_members_of_another():
    assert list(foreign_members(list(ast.walk(ast.parse("print(results._text())"))))) == ["_text"]
    assert [(path.name, name) for path, nodes in MODULES.items() for name in foreign_members(nodes)] == []


def test_the_package_imports_itself_only_in_the_form_that_the_kernel_cache_follows():
    for path, nodes in MODULES.items():
        assert not [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level], path
        plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert not [name for name in plain if name.startswith("emameasure.")], path
