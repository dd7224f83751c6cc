"""The kernel that runs our small trained networks, with the same bits for any chunking."""
