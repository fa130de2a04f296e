"""The web server: HTTP and WebSocket routes, and who may use them. Routes only ask `live`, and hold no state."""
