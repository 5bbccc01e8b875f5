"""The size limits that more than one package needs."""

MAX_USERS = 8
MAX_LENGTH = 65536
MAX_LIST_SIZE = 256
MAX_POINTS = 1000  # The SNRs of one sweep.
MAX_SEED = 2**64 - 1
