"""The only place that knows containers and codecs."""
