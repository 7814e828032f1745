"""What the operating system is asked for: whole-or-nothing files, and threads."""
