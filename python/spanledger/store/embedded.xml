<!-- Settings of the embedded engine. Its own defaults size the caches for a dedicated server. -->
<clickhouse>
    <!-- The users are further down in this same file. -->
    <user_directories><users_xml><path>embedded.xml</path></users_xml></user_directories>
    <mark_cache_size>33554432</mark_cache_size>
    <index_mark_cache_size>16777216</index_mark_cache_size>
    <columns_cache_size>0</columns_cache_size>
    <skipping_index_cache_size>67108864</skipping_index_cache_size>
    <query_condition_cache_size>8388608</query_condition_cache_size>
    <merge_tree>
        <!-- Both are for failed_writes.py. A merged part of any size may be broken, and is then set aside. -->
        <old_parts_lifetime>2</old_parts_lifetime>
        <max_suspicious_broken_parts_bytes>1099511627776</max_suspicious_broken_parts_bytes>
    </merge_tree>
    <!-- A query that spills to a full disk would lose rows without an error. -->
    <profiles><default><min_free_disk_space_for_temporary_data>67108864</min_free_disk_space_for_temporary_data></default></profiles>
    <quotas><default/></quotas>
    <users>
        <default>
            <password/>
            <networks><ip>::/0</ip></networks>
            <profile>default</profile>
            <quota>default</quota>
            <!-- No grant on sources: no table function reaches a file, a URL or a program. -->
            <grants>
                <query>GRANT SHOW, SELECT, INSERT, ALTER, CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP, TRUNCATE, OPTIMIZE, SYSTEM ON *.*</query>
                <query>GRANT TABLE ENGINE ON MergeTree</query>
                <query>GRANT TABLE ENGINE ON ReplacingMergeTree</query>
            </grants>
        </default>
    </users>
</clickhouse>
