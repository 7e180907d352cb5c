"""Everything that speaks SQL. The same statements serve embedded ClickHouse and a server."""
