"""Lists the public names of a checkout, for `tests/formats/names-*.txt`.

python tests/support/interface.py CHECKOUT > tests/formats/names-0.1.0.txt
"""

import ast
import sys
from pathlib import Path


def is_public(name):
    return not name.startswith("_") or name == "__init__"


def names_in(body, prefix=""):
    """Each constant, class, field and function, the last with its arguments."""
    for node in body:
        if isinstance(node, ast.FunctionDef) and is_public(node.name):
            given = [one.arg for one in node.args.args if one.arg not in ("self", "cls")]
            given += [f"*{one.arg}" for one in node.args.kwonlyargs]
            yield f"{prefix}{node.name}({','.join(given)})".removesuffix("()")
        elif isinstance(node, ast.ClassDef) and is_public(node.name):
            yield prefix + node.name
            yield from names_in(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                for name in getattr(target, "elts", [target]):
                    if isinstance(name, ast.Name) and is_public(name.id) and name.id != "log":
                        yield prefix + name.id


if __name__ == "__main__":
    root = Path(sys.argv[1])
    for path in sorted([*root.glob("edgefc/**/*.py"), *root.glob("firmware_bridge/**/*.py")]):
        if path.stem != "__main__":
            module = ".".join(path.relative_to(root).with_suffix("").parts)
            print(module.removesuffix(".__init__"), *names_in(ast.parse(path.read_text()).body))
