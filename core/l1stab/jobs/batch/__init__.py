"""Many files: which output each gets, and running them here or on a cluster."""
