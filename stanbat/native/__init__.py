"""Samplers in C++: the kernels are in src/, and the modules here drive them."""
