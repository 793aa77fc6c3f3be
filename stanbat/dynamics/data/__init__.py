"""In order: readings, trajectories, design, weak_form, derivatives, inputs."""
