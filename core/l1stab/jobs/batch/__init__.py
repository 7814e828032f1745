"""Batches of files: finding the inputs, naming the outputs, and running the jobs here or on a cluster."""
