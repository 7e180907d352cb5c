"""ClickHouse's own HTTP interface, from chDB's library: `python -m tests.stack.clickhouse PORT`.

It is clickhouse-local, told to listen. It reads config.d and users.d and keeps its data where the image does.
"""

import ctypes
import sys
from pathlib import Path

LIBRARY = Path(__file__).parents[2] / "build" / "clickhouse" / "libchdb.so"
CONFIG = """<clickhouse>
    <user_directories><users_xml><path>users.xml</path></users_xml></user_directories>
    <default_profile>default</default_profile>
    <listen_host>127.0.0.1</listen_host>
    <http_port>{port}</http_port>
</clickhouse>"""
# No service is given these. The tests look at the store as `default`, and the other stands for ClickHouse Cloud.
USERS = """<clickhouse>
    <profiles><default/><cloud><cloud_mode>1</cloud_mode></cloud></profiles>
    <users>
        <default><password/><networks><ip>127.0.0.1</ip></networks><profile>default</profile></default>
        <in_the_cloud><password/><networks><ip>127.0.0.1</ip></networks><profile>cloud</profile></in_the_cloud>
    </users>
</clickhouse>"""
FOR_A_DAY = """SYSTEM START LISTEN HTTP;
SELECT sleep(3) FROM numbers(28800) SETTINGS max_block_size = 1, function_sleep_max_microseconds_per_block = 0
FORMAT Null"""


def serve(port):
    folder = Path("/etc/clickhouse-server")
    (folder / "config.xml").write_text(CONFIG.format(port=port))
    (folder / "users.xml").write_text(USERS)
    words = ["clickhouse", f"--config-file={folder}/config.xml", "--path=/var/lib/clickhouse", f"--query={FOR_A_DAY}"]
    library = ctypes.CDLL(str(LIBRARY))
    library.chdb_query_cmdline.restype, library.chdb_result_error.restype = ctypes.c_void_p, ctypes.c_char_p
    result = library.chdb_query_cmdline(len(words), (ctypes.c_char_p * len(words))(*map(str.encode, words)))
    sys.exit(library.chdb_result_error(ctypes.c_void_p(result)))


if __name__ == "__main__":
    serve(int(sys.argv[1]))
