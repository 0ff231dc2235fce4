"""The version, for the modules that write it down."""

import time

__version__ = "0.2.0"
# A source file that is newer than this may differ from the code that is running.
IMPORTED_AT = time.time()
