"""Sorting and filtering a long table, in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

from stanbat.report.page import Folded, Section, Table, render_page
from tests.helpers import HOSTILE

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
NAMES = ["cell 10", "cell 2", "1e3", "007", "8", "</td><img src=x>", *HOSTILE]
LIVES = ["1,200", "900", "over 800", "", "95 to 99", "1e+04", "-3", "5", "6", "7.5", "7.25"]
DATES = ["2031-01-02", "2030-12-30", *[""] * 9]
FRAME = pd.DataFrame({"Life": LIVES, "Date": DATES}, pd.Index(NAMES, name="Cell"))
# The page's policy lets no other script run in it, so it is driven from a frame around it.
DRIVER = """<iframe src="page.html"></iframe><pre></pre><script>onload = () => {
  const page = frames[0].document, input = page.querySelector("input"), seen = [];
  const look = (k) => seen.push([...page.querySelectorAll("tbody tr")]
    .filter((row) => row.offsetHeight).map((row) => row.cells[k].textContent));
  for (const k of [1, 1, 1, 2, 0]) page.querySelectorAll("th button")[k].click(), look(k);
  for (const value of ["CELL 900", "<script>", ".*"])
    input.value = value, input.dispatchEvent(new Event("input")), look(0);
  seen.push(page.querySelector("output").value, page.images.length);
  document.querySelector("pre").textContent = JSON.stringify(seen);
}</script>"""


def page_of(block):
    return render_page("Cells", "", [Section("", [block])])


def test_only_a_long_sortable_table_brings_the_script():
    assert page_of(Folded("More", [Table(FRAME, sortable=True)])).count("<script") == 1
    for table in (Table(FRAME), Table(FRAME.tail(10), sortable=True)):
        assert "<script" not in page_of(table)
        assert "script-src" not in page_of(table)


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="It needs Chromium or Chrome")
def test_a_browser_sorts_and_filters_with_names_as_text(tmp_path):
    (tmp_path / "page.html").write_text(page_of(Table(FRAME, sortable=True)), "utf-8")
    (tmp_path / "driver.html").write_text(DRIVER)
    command = [BROWSER, "--headless", "--no-sandbox", "--disable-background-networking"]
    command += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--dump-dom", (tmp_path / "driver.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", shown)[1]))
    up, down, first, dates, names, *filtered, count, images = seen
    rising = ["-3", "5", "6", "7.25", "7.5", "95 to 99", "900", "1,200", "1e+04", "over 800"]
    assert (up, down, first) == ([*rising, ""], [*reversed(rising), ""], LIVES)
    assert dates[:3] == ["2030-12-30", "2031-01-02", ""]
    assert sorted(names) == sorted(NAMES)
    assert [n for n in names if n in NAMES[:5]] == ["1e3", "007", "8", "cell 2", "cell 10"]
    assert filtered == [["cell 2"], [HOSTILE[0]], []]
    assert (count, images) == ("0 of 11 rows", 0)
