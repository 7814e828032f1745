"""From the trajectories to the camera's steps, and to what a homography leaves unexplained."""
