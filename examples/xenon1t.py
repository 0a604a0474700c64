"""Build a workspace from the XENON1T S2-only release, as `ddhalo import` does.

python examples/xenon1t.py RELEASE_FOLDER xenon1t.json
"""

import sys
from pathlib import Path

import ddhalo
from ddhalo.interop.releases import folder, xenon1t_s2only


def build(path, s2_edges_pe=None):
    """The workspace, with other bins of S2 if they are given."""
    return ddhalo.load(xenon1t_s2only.build(folder.Folder(Path(path)), s2_edges_pe))


if __name__ == "__main__":
    build(sys.argv[1]).save(sys.argv[2])
