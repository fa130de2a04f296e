"""What a scan's echoes say about how to image it: a region, a wall's face, and doubts about its sign and units."""
