"""What is done to samples before they are imaged. Each step uses only earlier rows, so live equals offline."""
