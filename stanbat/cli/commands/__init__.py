"""One command a module, under the module's name."""
