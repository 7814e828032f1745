"""The objective's terms and the constraints, and their linearization into a convex problem."""
