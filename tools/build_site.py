"""Builds the manual as a searchable site, in build/site: `make docs`.

The pages are Markdown that reads as well in the repository, so whatever only Sphinx understands is
added to a copy of them. Notebooks run in a Jupyter kernel, and again only when their code changes.
"""

import os
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import main as sphinx

import stanbat as sb
from stanbat.fade.model.base import FadeModel

ROOT = Path(__file__).parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
PARTS = {
    "Start": ["start", "choosing", "files"],
    "End of life": ["forecasts", "signals", "stress", "backtests", "models", "regeneration"],
    "Other questions": ["discharge", "circuits", "spectra", "equations"],
    "Fitting": ["sampling", "stan"],
    "Evidence": ["validation", "correctness", "benchmarks"],
}
LAST = "Reference"  # with every page that is not named above
CONFIGURATION = f"""
project, html_title, html_theme = "stanbat", "stanbat {sb.__version__}", "furo"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
highlight_language = "text"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3
myst_enable_extensions = ["amsmath", "dollarmath"]
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "cache", 3600, True
nb_execution_cache_path = {str(ROOT / "build" / "site-notebooks")!r}
nb_execution_in_temp = True
nb_output_stderr = "remove"  # progress bars
autodoc_typehints, autodoc_member_order = "none", "bysource"
add_module_names = False
html_static_path, html_css_files = ["static"], ["tables.css"]
"""
TABLES = """
.cell_output .text_html { overflow-x: auto; }
.cell_output table { border: 0; border-collapse: collapse; font-size: 85%; }
.cell_output :is(th, td) { border: 0; padding: 0.25em 0.6em; text-align: right; }
.cell_output tr { border-bottom: 1px solid var(--color-background-border); }
"""


def descendants(kind: type) -> list[type]:
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


def entry(name: str, value: object, inherited: bool = True) -> str:
    if isinstance(value, type):
        members = "\n   :inherited-members: Exception, Warning, Mapping" * inherited
        return f".. autoclass:: {name}\n   :members:{members}\n"
    if callable(value):
        return f".. autofunction:: {name}\n"
    return f".. automodule:: {name}\n   :members:\n"


def reference() -> str:
    """Every public name, and then the classes that users are given but never make."""
    public = {name: getattr(sb, name) for name in sb.__all__ if not name.startswith("_")}
    examples = public.pop("datasets")
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    given = [FadeModel, *descendants(sb.Fit), *descendants(sb.Forecast)]
    groups = {
        "Functions": [entry(f"stanbat.{n}", v) for n, v in public.items() if n not in classes],
        "stanbat.datasets": [entry("stanbat.datasets", examples)],
        "Classes": [
            entry(f"stanbat.{n}", v, not issubclass(v, FadeModel)) for n, v in classes.items()
        ],
        "Shared by the fade models, and each family's results": [
            entry(f"{k.__module__}.{k.__name__}", k, k is FadeModel) for k in given
        ],
    }
    parts = (f"{title}\n{'-' * len(title)}\n\n" + "\n".join(e) for title, e in groups.items())
    return "Every argument\n==============\n\n" + "\n".join(parts)


def contents() -> str:
    pages = {path.stem for path in (ROOT / "docs").glob("*.md")}
    parts = {title: [p for p in listed if p in pages] for title, listed in PARTS.items()}
    parts[LAST] = [*sorted(pages.difference(*PARTS.values())), "reference"]
    trees = {title: [f"docs/{page}" for page in listed] for title, listed in parts.items()}
    trees["Notebooks"] = ["notebooks/first_forecast", "notebooks/*"]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {title}\n\n" + "\n".join(listed) + "\n```\n"
        for title, listed in trees.items()
    )


def main() -> int:
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=shutil.ignore_patterns(".*"))
    front = (ROOT / "README.md").read_text("utf-8")
    front = front.replace("](notebooks)", "](notebooks/first_forecast.ipynb)")
    (SOURCE / "index.md").write_text(front + contents(), "utf-8")
    (SOURCE / "docs" / "reference.rst").write_text(reference(), "utf-8")
    (SOURCE / "conf.py").write_text(CONFIGURATION, "utf-8")
    (SOURCE / "static").mkdir()
    (SOURCE / "static" / "tables.css").write_text(TABLES, "utf-8")
    os.environ.pop("MPLBACKEND", None)  # a kernel shows figures only with its own
    status = sphinx(["--quiet", "--fresh-env", *sys.argv[1:], str(SOURCE), str(SITE)])
    print(f"The site: {SITE / 'index.html'}" if status == 0 else "The site was not built.")
    return status


if __name__ == "__main__":
    sys.exit(main())
