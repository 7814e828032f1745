"""The project: what the user said about one clip, in a file that every host reads."""
