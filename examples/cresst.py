"""Build a workspace from the CRESST-III release, as `ddhalo import` does.

python examples/cresst.py RELEASE_FOLDER cresst.json
"""

import sys

import ddhalo


def build(folder):
    return ddhalo.import_release(folder, "cresst-iii")


if __name__ == "__main__":
    build(sys.argv[1]).save(sys.argv[2])
