"""An ageing test, and the duty that is asked about."""
