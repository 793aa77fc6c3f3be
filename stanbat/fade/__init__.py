"""Hierarchical models of capacity against cycle."""
