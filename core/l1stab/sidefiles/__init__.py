"""Text files that users hand in: boxes, strengths and gyro logs."""
