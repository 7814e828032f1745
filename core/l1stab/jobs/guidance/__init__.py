"""The user's guidance about a clip's content: an anchor, subjects, ranges to lock and regions to ignore."""
