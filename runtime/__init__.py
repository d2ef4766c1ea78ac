"""Online: protocol, executor, monitor, recording and the bridge kit."""
