"""What the operating system is asked for: whole-or-nothing files, names, and threads."""
