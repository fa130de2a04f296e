"""What a scan's echoes say about how to image it: a region for it, and doubts about its sign and units."""
