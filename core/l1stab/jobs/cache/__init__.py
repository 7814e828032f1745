"""The cache, which keeps analyses, anchors, tracks and faces so that no host does that work twice."""
