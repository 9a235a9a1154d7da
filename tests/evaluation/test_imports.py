import ast
from graphlib import TopologicalSorter


def test_no_file_imports_itself_through_others(root):
    """Imports inside functions and under TYPE_CHECKING count."""
    files = {
        ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (root / "glb_gym" / "evaluation").rglob("*.py")
    }
    imported = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                submodule = f"{node.module}.{alias.name}"
                imported[module].add(submodule if submodule in files else node.module)
    order = list(TopologicalSorter(imported).static_order())  # It raises on a cycle.
    assert order.index("glb_gym.evaluation.plots.runs") < order.index("glb_gym.evaluation.result")
