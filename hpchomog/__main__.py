import sys

from hpchomog.cli.main import main

sys.exit(main())
