"""What is learned of each frame alone, before anything is tracked."""
