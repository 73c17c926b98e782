"""Adds to the site what lies outside docs/: the reference, the notebooks and the examples' source.

The pages link to files of the checkout as `../examples/qcqp.py`, which works in the repository. In
the site each such link leads to the gallery, or to a copy of the file.
"""

import base64
import json
import posixpath
import re
import runpy
import textwrap
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
NOTEBOOKS = ("acceleration", "duality")
OUTWARD_LINK = re.compile(r"\]\(\.\./([^)#\s]+)(#[^)\s]*)?\)")


class Examples(griffe.Extension):
    """mkdocstrings shows a section as code only if its heading is in the plural."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def on_files(files, config):
    made = runpy.run_path(str(ROOT / "docs" / "reference.py"))["pages"]()
    made["contributing.md"] = read("CONTRIBUTING.md").replace("](docs/", "](")
    for name in NOTEBOOKS:
        made |= notebook_files(name)
    linked = set()
    for page in (ROOT / "docs").glob("*.md"):
        linked |= {path for path, _ in OUTWARD_LINK.findall(read(page))}
    for path in linked:
        if (target := in_site(path)).startswith("files/") and (ROOT / path).is_file():
            made[target] = read(path)
    for path, content in made.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "gallery.md":
        markdown = re.sub(r"^Source: \[(.*?)\].*", folded_source, markdown, flags=re.MULTILINE)
    if "/" in page.file.src_uri:
        return markdown
    return OUTWARD_LINK.sub(lambda link: f"]({in_site(link[1])}{link[2] or ''})", markdown)


def in_site(path):
    """Where a link to this file of the checkout leads."""
    folder, name = posixpath.split(path)
    stem, suffix = posixpath.splitext(name)
    if folder == "examples" and suffix == ".py":
        return f"gallery.md#{stem}"
    if folder == "examples" and stem in NOTEBOOKS:
        return f"notebooks/{stem}.md"
    return {"CONTRIBUTING.md": "contributing.md", "README.md": "index.md"}.get(
        path, f"files/{path}"
    )


def folded_source(line):
    code = textwrap.indent(f"```python\n{read(line[1])}```", "    ")
    return f'??? example "{line[1]}"\n\n{code}'


def notebook_files(name):
    """A notebook's page with its stored outputs, and its pictures."""
    files, blocks = {}, []
    for cell in json.loads(read(f"examples/{name}.ipynb"))["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text")})
            if "image/png" in data:
                picture = f"{name}_{len(files)}.png"
                files[f"notebooks/{picture}"] = base64.b64decode("".join(data["image/png"]))
                blocks.append(f"![The plot of the cell above]({picture})")
            else:
                blocks.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    blocks.append(f"[Download this notebook](../files/examples/{name}.ipynb)")
    files[f"files/examples/{name}.ipynb"] = read(f"examples/{name}.ipynb")
    return files | {f"notebooks/{name}.md": "\n\n".join(blocks)}
