"""MkDocs hooks. They add the README, the notebooks and the API reference to the pages of docs/."""

import ast
import json
import posixpath
import re
from importlib import resources
from pathlib import Path
from typing import Any

from griffe import Extension
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = ("hypnolab", "preprocessing", "keras_models.layers", "keras_models.networks", "keras_models.heads")
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CITATION.cff": "CITATION.cff"}


class DoctestsAsCode(Extension):
    """Our docstrings say "Example:", as Keras's do. Only under "Examples:" is a doctest shown as code."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)


def on_files(files: Files, config: Any) -> Files:
    pages = {page: _read(ROOT / source) for source, page in OUTSIDE.items()}
    pages |= {f"notebooks/{path.stem}.md": _show_notebook(path) for path in ROOT.glob("notebooks/*.ipynb")}
    pages |= {f"reference/{package}.md": _list_names(package) for package in PUBLIC}
    pages["iframe-worker.js"] = _search_from_disk()
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository. Here they are pointed at the same things in the site."""
    name = page.file.src_uri
    is_outside = name in OUTSIDE.values() or name.startswith("notebooks/")
    folder = posixpath.dirname(name if is_outside else f"docs/{name}")

    def move(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[1]))
        target = "notebooks/1-filter-bank.md" if target == "notebooks" else OUTSIDE.get(target, target)
        target = target.removeprefix("docs/").replace(".ipynb", ".md")
        return f"]({posixpath.relpath(target, posixpath.dirname(name) or '.')}"

    if name == "python.md":
        links = ", ".join(f"[{package}](reference/{package}.md)" for package in PUBLIC)
        markdown += f"\n## The full reference\n\nEvery name, with its arguments and an example: {links}.\n"
    return re.sub(r"\]\((?![a-z]+:|#)([^)#\s]+)", move, markdown)


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _list_names(package: str) -> str:
    """A package's __init__ imports its public names and nothing else."""
    folder = ROOT.joinpath(*package.split("."))
    source = folder / "__init__.pyi" if (folder / "__init__.pyi").exists() else folder / "__init__.py"
    homes = {
        alias.name: f"{package}.{node.module}" if node.level else node.module
        for node in ast.parse(_read(source)).body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    return f"# {package}\n\n" + "\n\n".join(
        f"::: {homes[name]}.{name}" for name in sorted(homes, key=str.lower)
    )


def _show_notebook(path: Path) -> str:
    parts = []
    for cell in json.loads(_read(path))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            shown = output.get("data", {})
            if "image/png" in shown:
                parts.append(_show_picture(output))
            elif output.get("name") != "stderr" and (
                text := "".join(output.get("text", shown.get("text/plain", ""))).strip()
            ):
                plain = re.sub(r"\x1b\[[\d;]*m", "", text)
                parts.append(f"```text\n{plain}\n```")
    return "\n\n".join([*parts, f"To run this yourself, open `notebooks/{path.name}`."])


def _show_picture(output: dict[str, Any]) -> str:
    """A sharp picture has twice the pixels of the width at which it is meant to be shown."""
    picture = "".join(output["data"]["image/png"]).replace("\n", "")
    width = output.get("metadata", {}).get("image/png", {}).get("width")
    size = f' width="{width}"' if width else ""
    return f'<img alt="The figure that the code above draws"{size} src="data:image/png;base64,{picture}">'


def _search_from_disk() -> str:
    """A page that is opened from disk may not start a worker from a file, but it may from a text."""
    workers = resources.files("material") / "templates/assets/javascripts/workers"
    (script,) = (each for each in workers.iterdir() if re.fullmatch(r"search\..*min\.js", each.name))
    source = json.dumps(script.read_text(encoding="utf-8"))
    return f"""if (location.protocol === "file:") {{
  const address = URL.createObjectURL(new Blob([{source}], {{ type: "text/javascript" }}));
  window.Worker = class extends Worker {{ constructor() {{ super(address); }} }};
}}"""
