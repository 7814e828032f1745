"""Running tasks in other processes, here or on a cluster. A task is a file of a batch, or a part of a long clip."""
