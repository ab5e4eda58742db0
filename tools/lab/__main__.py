import signal
import sys

from tools.lab.command import main

signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the guests end too
sys.exit(main())
