"""A fit to a record that is only long enough to have an answer."""

from tests.helpers import quick_fit

BRIEF = {"method": "mh", "chains": 2, "warmup": 200, "draws": 30, "cores": 1}


def brief_fit(model, data, **options):
    return quick_fit(model, data, **BRIEF | options)
