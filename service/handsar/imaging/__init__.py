"""Arrays in, volumes out. Nothing here opens a file or a socket.

At the top are only the engine, its self-check and verdict, its types, and `reconstruct`, for a whole scan.
"""
