"""All that other packages may take from this one."""

from typing import TYPE_CHECKING

from peakline_base._api import on_demand

if TYPE_CHECKING:
    from peakline_web._server import Server
    from peakline_web._site import Site
else:
    __getattr__ = on_demand(__file__)
