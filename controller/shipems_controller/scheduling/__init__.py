"""Which generators run, and how they and storage share the load for the least fuel."""
