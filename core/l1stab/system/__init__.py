"""Services of the operating system: atomic writing, the identity of files, threads, memory and the log."""
