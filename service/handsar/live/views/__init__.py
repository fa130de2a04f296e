"""What viewers are sent, made from plain values: previews, guidance and the radargram. None knows a scan's state."""
