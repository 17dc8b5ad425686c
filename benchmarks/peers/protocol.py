"""A peer answers each line of JSON with one, so that its timings can take turns with ours."""

import json
import sys


def serve(function):
    for line in sys.stdin:
        print(json.dumps(function(**json.loads(line))), flush=True)
