"""`StressFade`: from an accelerated test to life in service. It has the parts of a family."""
