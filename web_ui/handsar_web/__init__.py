"""The viewer's static files."""
