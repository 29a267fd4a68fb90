"""The shape of a Pico's file system, for the programs that build or simulate one."""

BLOCK_SIZE = 4096
BLOCKS = 352  # what stock MicroPython leaves for files
PROGRAM_SIZE = 256
