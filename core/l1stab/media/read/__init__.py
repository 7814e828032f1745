"""Reading a video file or a series of images as frames."""
