"""The entry of a node that `dsisd run` starts. Its arguments are its name and its configuration, each as JSON."""

import gc
import json
import sys

from dsisd.errors import DsisdError
from dsisd.threads import use_one_thread


def main(name: str, configuration: str) -> None:
    use_one_thread()
    gc.disable()  # imports make no garbage, and looking for some takes a tenth of their time
    from dsisd import limits
    from dsisd.wire.server import Hosting

    given = json.loads(configuration)
    hosting = Hosting("127.0.0.1:0", given["tls"], log_level=given["log_level"], child=True)
    if given["capture"] is None:
        import fusion.service

        gc.enable()
        fusion.service.serve(hosting)
    else:
        import basestation.service
        from dsisd.files.capture import Capture

        gc.enable()
        capture = Capture.from_json(given["capture"])
        basestation.service.serve(name, capture, hosting, given["share_samples"], limits.BUFFER_FRAMES)


if __name__ == "__main__":
    try:
        main(json.loads(sys.argv[1]), sys.argv[2])
    except DsisdError as error:
        print(error, flush=True)
        sys.exit(error.exit_code)
