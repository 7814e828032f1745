"""Reading and writing video and image files. No other package knows about containers or codecs."""
