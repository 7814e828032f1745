"""Deciding which trajectories are the background, against which the camera is measured."""
