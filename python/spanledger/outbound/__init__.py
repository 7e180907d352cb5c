"""What spanledger sends to other systems."""
