"""The model without data: spline, for one curve, then parameters, for all of them."""
