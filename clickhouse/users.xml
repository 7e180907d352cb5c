<!-- Mounted into users.d. None of these users may reach a file or a URL. -->
<clickhouse>
    <profiles>
        <reader>
            <!-- Level 2 lets Grafana set its own time limit, within the bounds below. 0 would mean no limit. -->
            <readonly>2</readonly>
            <max_execution_time>60</max_execution_time>
            <max_memory_usage>1073741824</max_memory_usage>
            <constraints>
                <max_execution_time><min>1</min><max>600</max></max_execution_time>
                <max_memory_usage><min>1</min><max>1073741824</max></max_memory_usage>
                <max_untracked_memory><const/></max_untracked_memory>
            </constraints>
        </reader>
    </profiles>
    <users>
        <!-- Makes and changes the tables, and so can erase and archive. To replace a view takes DROP TABLE. -->
        <migrator>
            <password from_env="CLICKHOUSE_MIGRATOR_PASSWORD"/>
            <networks><ip>::/0</ip></networks>
            <profile>default</profile>
            <grants>
                <query>GRANT SHOW, SELECT, INSERT, ALTER, CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP TABLE, DROP VIEW, SYSTEM SYNC REPLICA ON audit_logs.*</query>
                <query>GRANT TABLE ENGINE ON MergeTree</query>
                <query>GRANT TABLE ENGINE ON ReplacingMergeTree</query>
                <query>GRANT TABLE ENGINE ON ReplicatedMergeTree</query>
                <query>GRANT TABLE ENGINE ON ReplicatedReplacingMergeTree</query>
                <query>GRANT SELECT ON system.parts</query>
                <query>GRANT SELECT ON system.mutations</query>
            </grants>
        </migrator>
        <!-- The receiver. It can add rows, and can neither change nor remove one. -->
        <writer>
            <password from_env="CLICKHOUSE_WRITER_PASSWORD"/>
            <networks><ip>::/0</ip></networks>
            <profile>default</profile>
            <grants>
                <query>GRANT SHOW, SELECT, INSERT, SYSTEM SYNC REPLICA ON audit_logs.*</query>
                <query>GRANT SELECT ON system.table_functions</query>
            </grants>
        </writer>
        <!-- The Collector's exporter. Only the config of release 0.1 uses the rights to create. -->
        <collector>
            <password from_env="CLICKHOUSE_COLLECTOR_PASSWORD"/>
            <networks><ip>::/0</ip></networks>
            <profile>default</profile>
            <grants>
                <query>GRANT CREATE DATABASE ON audit_logs.*</query>
                <query>GRANT SHOW, INSERT, CREATE TABLE ON audit_logs.otel_logs</query>
                <query>GRANT TABLE ENGINE ON MergeTree</query>
            </grants>
        </collector>
        <!-- People in Play, and Grafana. -->
        <reader>
            <password from_env="CLICKHOUSE_READER_PASSWORD"/>
            <networks><ip>::/0</ip></networks>
            <profile>reader</profile>
            <grants>
                <query>GRANT SHOW, SELECT ON audit_logs.*</query>
                <query>GRANT SELECT ON system.parts</query>
                <query>GRANT SELECT ON system.table_functions</query>
            </grants>
        </reader>
    </users>
</clickhouse>
