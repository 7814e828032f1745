"""Writing a plan as keyframes for other programs. Each format has one module, whose `text` makes the whole file."""
