import pytest

from stanbat.regeneration.analyses import first_passage, life


@pytest.fixture
def few_paths(monkeypatch):
    """For tests of what is drawn or reported, which do not rest on its Monte Carlo error."""
    monkeypatch.setattr(first_passage, "_PATHS", 2000)
    monkeypatch.setattr(first_passage, "_PAPER_ROWS", 5)
    monkeypatch.setattr(life, "_ROLLING_DRAWS", 20)
