"""The threads that work from a scan's recording: imaging, guidance and autofocus. Receiving never waits for them."""
