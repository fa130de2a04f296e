"""Arrays in, volumes out. Nothing here opens a file or a socket.

At the top are only the engine, its self-check, its types, and `reconstruct`, which runs a whole scan through it.
"""
