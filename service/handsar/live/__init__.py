"""The life of a scan inside the service. At the top are one scan, the library of all, and what they share."""
