"""Bounds on input, well above real use. Each is checked before memory is allocated for what it bounds."""

MAX_FREQUENCIES = 16_384
MIN_FREQUENCY_HZ = 1.0
MAX_FREQUENCY_HZ = 1e13
MAX_COORDINATE_M = 1e7  # leaves room for map coordinates
MAX_SAMPLE_MAGNITUDE = 1e18  # sums of such samples still fit float32
MAX_VOXELS = 2**27
MAX_AXIS_VOXELS = 16_384
MAX_REGION_WAVELENGTHS = 20_000  # along the diagonal
MAX_ROWS_PER_SWEEP = 65_536
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_OPEN_SCANS = 32
MAX_OPEN_VOXELS = 2**28  # in all open scans together
MAX_STRAY_M = 1e3  # from a scan's region, or from its first sweep
MAX_SEQ_JUMP = 2**20  # beyond the highest seq of a stream so far
MAX_VIEWERS = 64
MAX_UPLOAD_BYTES = 4 * 2**30
MAX_REQUEST_BYTES = 64 * 2**10  # any request body but an upload
MAX_TEXT_BYTES = 256 * 2**20
MAX_FILE_VARIABLES = 10_000
MAX_RASTER_POSES = 2**24
MAX_MESSAGE_VALUES = 2**20  # in all the lists and maps of one message; samples are bytes and do not count
MAX_SWEEPS = 2**40
MAX_TEXT_CHARACTERS = 1_000
