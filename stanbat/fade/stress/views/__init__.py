"""Pictures, equations and the report."""
