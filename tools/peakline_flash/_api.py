"""All that other packages may take from this one."""

from typing import TYPE_CHECKING

from peakline_base._api import on_demand

if TYPE_CHECKING:
    from peakline_flash._build import compile_firmware, write_files
    from peakline_flash._filesystem import OFFSET, Filesystem
    from peakline_flash._image import build_image, flash_contents
    from peakline_flash._install import flash
else:
    __getattr__ = on_demand(__file__)
