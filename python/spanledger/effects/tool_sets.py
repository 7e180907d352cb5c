"""The shipped lists of tools."""

SHIPPED_LISTS = {
    "high_risk": ["delete_*", "drop_*", "truncate*", "execute_*", "update_config"],
    "destructive": ["delete_*", "drop_*", "truncate*", "destroy_*", "purge_*", "wipe_*"],
    "secret": [
        "fetch_secret*",
        "get_secret*",
        "read_secret*",
        "get_credential*",
        "read_credential*",
        "read_env*",
        "vault_read*",
    ],
    "outbound": [
        "outbound_*",
        "http_post*",
        "http_put*",
        "http_request*",
        "post_url*",
        "send_email*",
        "send_mail*",
        "send_webhook*",
        "upload_*",
    ],
}
"""The defaults of the setting `tools`. They decide only where a call's arguments tell nothing."""
