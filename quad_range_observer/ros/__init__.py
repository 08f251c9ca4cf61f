"""The nodes: messages in, messages out, no mathematics."""
