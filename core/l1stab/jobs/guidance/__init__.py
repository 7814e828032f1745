"""What the user says of a clip's content: an anchor, subjects, ranges and regions to ignore."""
