"""The formats in which detectors and labelling tools write bounding boxes."""
