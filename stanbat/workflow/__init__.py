"""Jobs that span the families of model."""
