"""The files of `kernels` can be read in one order, with nothing that refers ahead."""

import ast
from graphlib import TopologicalSorter


def test_no_imports_form_a_circle(root):
    files = {file.stem: file for file in root.glob("glb_gym/kernels/[a-z]*.py")}
    needs = {name: set() for name in files}
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("glb_gym.kernels"):
                named = {node.module.rpartition(".")[2], *(alias.name for alias in node.names)}
                needs[name] |= named & files.keys()
    order = list(TopologicalSorter(needs).static_order())  # It raises on a circle.
    assert order.index("simd") < order.index("llvm") < order.index("compiling")
