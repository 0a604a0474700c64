from ddhalo.signal.streams import Streams

class Prospector:
    def __init__(self, streams: Streams) -> None: ...
