"""Run the real `gridflock feed` beside a pool."""

from tests.support.server import GRIDFLOCK, Server

QUICK = "report_seconds = 0.2\n"


class Feed(Server):
    def __init__(self, folder, url, pool, protocol, *flags, points=QUICK, env=None):
        flags = "--url", url, "--pool", pool, "--protocol", protocol, *flags
        if points:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "points.toml").write_text(points)
            flags += "--points", folder / "points.toml"
        super().__init__(folder, *flags, env=env, command=(*GRIDFLOCK, "feed"))
        self._starts = 0

    def start(self):
        self._starts += 1
        return super().start()

    def _is_up(self):
        assert self.process.poll() is None, self.log
        return self.log.count("listening for") + self.log.count("polling the") >= self._starts
