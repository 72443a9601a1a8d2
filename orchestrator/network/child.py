"""The entry of a node that `dsisd run` starts. Its argument is its name, as JSON.

Its configuration is a line of JSON on stdin, since a list of times may be too long for an argument.
"""

import json
import sys

from dsisd.errors import DsisdError
from dsisd.memory import importing
from dsisd.threads import use_one_thread


def main(name: str, configuration: str) -> None:
    use_one_thread()
    given = json.loads(configuration)
    with importing():
        from dsisd import limits
        from dsisd.wire.server import Hosting
    hosting = Hosting("127.0.0.1:0", given["tls"], log_level=given["log_level"], child=True)
    if given["capture"] is None:
        import fusion.service

        fusion.service.serve(hosting)
    else:
        import basestation.service
        from dsisd.files.capture import Capture

        capture = Capture.from_json(given["capture"])
        basestation.service.serve(name, capture, hosting, given["share_samples"], limits.BUFFER_FRAMES)


if __name__ == "__main__":
    try:
        main(json.loads(sys.argv[1]), sys.stdin.readline())
    except DsisdError as error:
        print(error, flush=True)
        sys.exit(error.exit_code)
