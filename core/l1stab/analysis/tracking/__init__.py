"""From frames to trajectories, which are divided into shots at the cuts."""
