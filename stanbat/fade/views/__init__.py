"""A result as plots and a report, and a model as equations."""
