"""The text files that users supply beside a video: boxes, strengths and gyro logs."""
