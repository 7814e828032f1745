"""Writing a plan as keyframes or ST maps for other programs. Each format has one function, which makes a file."""
