"""What MkDocs needs beyond the pages: the README as home, the reference, and formulas as MathML."""

import html
import re
from functools import reduce
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import jaxfactor

ROOT = Path(__file__).parents[1]
MODULES = ("simulate", "solvers", "studies", "plots")


def topics() -> dict[str, list[str]]:
    """The public names in each row of api.md, which must list them all."""
    listing = (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[0]
    found = {}
    for title, cells in re.findall(r"^\| [\[`]?([\w ]+)\S* \|(.*`.*)$", listing, re.M):
        prefix = f"{title}." if title in MODULES else ""
        found[title] = [prefix + name for name in re.findall(r"`(\w+)`", cells)]
    public = set(jaxfactor.__all__) - {*MODULES, "__version__"}
    public |= {f"{part}.{name}" for part in MODULES for name in getattr(jaxfactor, part).__all__}
    if differing := public ^ {name for names in found.values() for name in names}:
        raise PluginError(f"docs/api.md and the exports differ in {sorted(differing)}.")
    return found


def _page_of(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def _entry(name: str) -> str:
    # By where it is defined, since `studies.jones` and its like are modules as well.
    value: Any = reduce(getattr, name.split("."), jaxfactor)
    return f"::: {value.__module__}.{value.__name__}\n    options:\n      heading: {name}\n"


def on_config(config: Any) -> None:
    """List the reference pages."""
    config.nav[-1]["Reference"] += [{title: _page_of(title)} for title in topics()]


def on_files(files: Files, config: Any) -> Files:
    """Add the home page, the reference, and the files that the pages link to."""
    pages = {
        page: (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        for page, source in {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md"}.items()
    }
    for title, names in topics().items():
        pages[_page_of(title)] = "\n".join([f"# {title}\n", *map(_entry, names)])
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    for source in [ROOT / "LICENSE", *ROOT.glob("notebooks/*.ipynb")]:
        path = source.relative_to(ROOT).as_posix()
        files.append(File.generated(config, path, abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """On the site, the notebooks and the changelog are beside the manual."""
    return markdown.replace("](../notebooks/", "](notebooks/").replace(
        "](../CHANGELOG", "](CHANGELOG"
    )


def on_page_content(content: str, **_: Any) -> str:
    """Typeset the formulas now, so that a reader's browser needs no script for them."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    marked = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(marked, typeset, content, flags=re.S)
