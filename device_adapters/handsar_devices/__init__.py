"""The scanner's side of handsar. It loads neither numba nor fastapi, so it runs on a small computer."""
