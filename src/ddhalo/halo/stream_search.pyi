from ddhalo.halo.stream_paths import StreamPaths

class StreamSearch:
    def __init__(self, streams: StreamPaths) -> None: ...
