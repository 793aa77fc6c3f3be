"""The public fade models."""
