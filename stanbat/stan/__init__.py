"""Rendering Stan programs and running NUTS. Only this package knows that there are two engines."""
