"""Footage with a known camera, for the demo, the tests and the benchmarks."""
