"""Writing a plan as keyframes for other programs. Each format has one function, which makes the whole file."""
