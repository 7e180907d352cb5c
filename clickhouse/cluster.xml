<!-- For config.d on each of three servers that hold the same data, beside a ClickHouse Keeper of three. -->
<clickhouse>
    <zookeeper>
        <node><host>keeper-1</host><port>9181</port></node>
        <node><host>keeper-2</host><port>9181</port></node>
        <node><host>keeper-3</host><port>9181</port></node>
    </zookeeper>
    <macros>
        <shard>1</shard>
        <replica from_env="HOSTNAME"/>
    </macros>
    <remote_servers>
        <spanledger>
            <secret from_env="CLICKHOUSE_CLUSTER_SECRET"/>
            <shard>
                <internal_replication>true</internal_replication>
                <replica><host>clickhouse-1</host><port>9000</port></replica>
                <replica><host>clickhouse-2</host><port>9000</port></replica>
                <replica><host>clickhouse-3</host><port>9000</port></replica>
            </shard>
        </spanledger>
    </remote_servers>
</clickhouse>
