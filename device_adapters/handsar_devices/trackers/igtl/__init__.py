"""OpenIGTLink, which reaches many trackers by way of PLUS."""
