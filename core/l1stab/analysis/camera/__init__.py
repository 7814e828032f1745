"""Estimating the camera's steps from the trajectories, and measuring what a homography leaves unexplained."""
