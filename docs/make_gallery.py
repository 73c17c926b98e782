"""Runs each example, and writes docs/gallery.md and its pictures: python docs/make_gallery.py"""

import ast
import os
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"
HEAD = """# Gallery

Each example is short and complete. Run one as `python examples/quickstart.py`. The `dev` extra
installs all that they need, except PyTorch. Those that draw save a picture in the current
directory, or at the path given as their argument. `python docs/make_gallery.py` ran them all and
wrote this page. The times in their outputs are not [benchmarks](performance.md).

There are also three notebooks: [acceleration against its bound](../examples/acceleration.ipynb),
[the augmented Lagrangian and duality](../examples/duality.ipynb), and
[five exercises with solutions](../examples/teaching.ipynb).
"""


def section(script):
    source = script.read_text(encoding="utf-8")
    about, usage, _ = ast.get_docstring(ast.parse(source)).partition("Usage:")
    picture = f"images/{script.stem}.png"
    command = [sys.executable, script, *([DOCS / picture] if usage else [])]
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8"}
    printed = subprocess.check_output(command, env=environment, encoding="utf-8")
    blocks = [f"## {script.stem}", about.strip(), f"```text\n{printed.rstrip()}\n```"]
    if usage:
        blocks.append(f"![The picture that {script.name} saves]({picture})")
    return "\n\n".join([*blocks, f"Source: [examples/{script.name}](../examples/{script.name})\n"])


if __name__ == "__main__":
    scripts = sorted(EXAMPLES.glob("*.py"), key=lambda path: (path.stem != "quickstart", path.stem))
    (DOCS / "gallery.md").write_text("\n".join([HEAD, *map(section, scripts)]), encoding="utf-8")
