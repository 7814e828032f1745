"""What is measured in each frame alone, before anything is tracked."""
