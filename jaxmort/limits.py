"""The largest counts and sizes that jaxmort accepts.

Each lies far above real use. They turn a slip of the finger into an error, in place of endless
work or a request for more memory than any machine has.
"""

# Paths of a forecast, replicates of a bootstrap or draws of a posterior, for each series.
DRAWS = 1_000_000
# Values in the draws of one series, or in a table of draws. So many take 8 GB.
VALUES = 1_000_000_000
# Years, or periods, that a forecast runs ahead.
STEPS = 500
# The last calendar year that an option can name.
YEAR = 9999
# The age at which a table can be made to end.
TABLE_END = 150
# Years of age, in any other option.
AGE = 200
# Payments a year. This is daily.
FREQUENCY = 366
# Segments of a spline on one axis, and coefficients of a spline over both.
SEGMENTS, COEFFICIENTS = 500, 10_000
# Lags of a vector autoregression.
LAGS = 20
# Steps of one search.
SEARCH_STEPS = 1_000_000
# Schedules in one compiled call.
CHUNK_SIZE = 1_000_000
# Threads in one process, and local worker processes.
THREADS, WORKERS = 4096, 1024
