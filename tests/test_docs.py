"""The code in the manual and in the notebooks runs."""

import ast
import json
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import stanbat as sb
from stanbat.cli import cli
from tests.helpers import slow_but

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *NOTEBOOKS]


def code_of(page):
    if page.suffix == ".md":
        return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    cells = json.loads(page.read_text())["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run_cell(code, names):
    """As a kernel does: the value of a last expression is shown."""
    *rest, last = ast.parse(code).body
    if not isinstance(last, ast.Expr):
        return exec(code, names)
    exec(compile(ast.Module(rest, []), "cell", "exec"), names)
    value = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
    if isinstance(value, Figure):
        assert value.axes
    else:
        assert getattr(value, "_repr_html_", value.__repr__)()


@pytest.mark.filterwarnings("error::stanbat.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", slow_but(PAGES[0], [p for p in PAGES if code_of(p)]), ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CMDSTAN", str(tmp_path))  # none there, so nothing is compiled
    names = {}
    for block in code_of(page):
        (run_cell if page in NOTEBOOKS else exec)(block, names)
    assert "sb" in names


@pytest.mark.parametrize("page", NOTEBOOKS, ids=lambda page: page.name)
def test_a_notebook_has_no_outputs_and_one_line_for_your_own_data(page):
    cells = json.loads(page.read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert "**simulated**" in "".join(cells[0]["source"])
    [line] = [line for line in "\n".join(code_of(page)).splitlines() if "sb.datasets" in line]
    assert re.search(r'# or .*\.csv"', line)


def test_the_reference_pages_leave_nothing_out():
    api, manual = ((ROOT / "docs" / name).read_text() for name in ("api.md", "cli.md"))
    for name in (*sb.__all__, *sb.datasets.__all__):
        assert re.search(rf"`{name}\b", api), name
    for name, command in cli.commands.items():
        assert f"stanbat {name}" in manual
        for flag in (flag for option in command.params for flag in option.opts if "--" in flag):
            assert re.search(rf"{flag}\b", manual), flag


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.suffix == ".md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^    .*", "", page.read_text(), flags=re.MULTILINE)
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
