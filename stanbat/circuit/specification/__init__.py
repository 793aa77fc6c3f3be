"""What is declared, in order: topology, ocv, parameters."""
