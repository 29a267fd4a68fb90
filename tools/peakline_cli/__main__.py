import sys

from peakline_cli import main

sys.exit(main())
