"""Tracking features from frame to frame, and dividing their trajectories into shots at the cuts."""
