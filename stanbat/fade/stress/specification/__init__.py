"""The law of loss, its priors, and how a cell departs from it."""
