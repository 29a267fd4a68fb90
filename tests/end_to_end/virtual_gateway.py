"""The gateway daemon, on a clock that the soak moves by rewriting a file."""

import sys
from pathlib import Path

from peakline_cli._output import log_to_stderr
from peakline_gateway import _config
from peakline_gateway._service import daemon


class FileClock:
    def now(self):
        return abs(int(Path(sys.argv[2]).read_text()))

    def doubt(self):
        return "it is moving" if int(Path(sys.argv[2]).read_text()) < 0 else ""


log_to_stderr()
daemon.run(lambda: (_config.load(Path(sys.argv[1])), FileClock()))
