"""Every region under every condition."""
