"""The convex problem of one window, and the solvers for it."""
