"""OpenCV, which is an extra."""

import importlib
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import DeviceError

os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # our own messages say what failed
os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
try:
    cv2: Any = importlib.import_module("cv2")  # its own annotations lose every array's type
except ImportError:
    raise DeviceError("the camera needs OpenCV: pip install 'handsar[camera]'") from None

cv2.setNumThreads(1)  # a frame is little work, and imaging needs the other cores

Picture = NDArray[np.uint8]  # grey, (height, width)
