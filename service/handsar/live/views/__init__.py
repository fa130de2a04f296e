"""What viewers are sent, made from plain values: previews and guidance. Nothing here knows a scan's state."""
