"""A camera that watches a printed ChArUco board. Only `board`, `lens` and `settings` load without OpenCV."""

DEFAULT_BOARD = "5x7 square_mm=34 marker_mm=24 dictionary=4x4_50"  # it fits both A4 and letter paper
MAX_ERROR_MM = 1.8  # a little under a twenty-fifth of the wavelength at 6 GHz
STILL_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
