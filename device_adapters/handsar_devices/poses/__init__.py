"""Where the scanner was: tracks of poses, and the files that hold them."""
