"""All that other packages may take from the firmware. It is not put on a board."""

from peakline_meter import _layout as layout
from peakline_meter import _registers as registers
from peakline_meter import _seals as seals
from peakline_meter._flash_store import FlashStore, state_in
from peakline_meter._images import Images
from peakline_meter._log import CHECK_SIZE, SHAPES, check
from peakline_meter._meter import Meter
from peakline_meter._modbus import Server
from peakline_meter._register_map import RegisterMap
from peakline_meter._scrub import Scrub
from peakline_meter._settings import FACTORY, Settings
from peakline_meter._state import State, fixed_size
from peakline_meter._tally import TALLY_SIZES
from peakline_meter.boards import _pins as pins
from peakline_meter.boards._geometry import BLOCK_SIZE, BLOCKS, PROGRAM_SIZE
from peakline_meter.boards._volume import Volume
