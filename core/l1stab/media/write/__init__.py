"""Writing frames to a file, together with the source's other streams and its metadata."""
