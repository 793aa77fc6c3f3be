"""EquationPriors discovery: which terms of a library belong in an equation."""
