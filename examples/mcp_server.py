"""An MCP server whose every tool call is on record, in the trace of the client that made it."""

from mcp.server import MCPServer

import spanledger_sdk

server = MCPServer("database")
spanledger_sdk.setup("database-tools").mcp_server(server)
ROWS = {"old": 3}


@server.tool()
def delete_records(table: str, api_key: str) -> int:
    """Delete all rows of a table, and return how many there were."""
    return ROWS.pop(table)


if __name__ == "__main__":
    server.run()
