"""The page of a fade fit or its forecast."""

from html.parser import HTMLParser

import stanbat as sb
from tests.helpers import HOSTILE, rough_fit


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data.strip())


def test_report_is_offline_and_in_order(fleet, tmp_path):
    fit = rough_fit(sb.KneeFade(), fleet, "nuts")
    page = Page(fit.forecast().report(tmp_path / "report.html").read_text())
    assert len(page.sources) == 4
    assert all(source.startswith("data:image/png") for source in page.sources)
    parts = [
        "These data are simulated. They describe no real cells.",
        "3 of 5 cells have reached end of life, taken as 80% of initial capacity.",
        "Cycles left",
        "Fade curves",
        "Life distributions",
        "Sampler diagnostics",
        "Predictive checks",
        "Model and priors",
        "Stan program",
        fit.model.stan_code().strip(),
    ]
    assert sorted(parts, key=page.text.index) == parts


def test_names_stay_text_in_pages_and_plots(hostile, tmp_path):
    fit = rough_fit(sb.PolynomialFade(2), hostile)
    for html in (
        fit.report(tmp_path / "fit.html").read_text(),
        fit.forecast().report(tmp_path / "forecast.html").read_text(),
        fit.forecast()._repr_html_(),
    ):
        page = Page(html)
        assert "script" not in page.tags
        assert any(HOSTILE[0] in text for text in page.text)


def test_a_large_fleet_gets_an_overview_and_a_few_panels(tmp_path):
    data = sb.KneeFade().simulate(40, range(0, 1001, 100), seed=1)
    fit = rough_fit(sb.KneeFade(), data)
    assert len(fit.plot("80%").axes) == 12
    assert (
        "All 40 cells, smoothed."
        in Page(fit.forecast().report(tmp_path / "r.html").read_text()).text
    )
