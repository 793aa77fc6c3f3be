"""MH for any nested circuit, in order: posterior, modes, mixture, sampler; and choice."""
